"""The result of `estimate`."""

import html
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hyperpar._io.files import PathLike
from hyperpar._io.model_file import write_model
from hyperpar._model.factors import FactorsLike
from hyperpar._model.options import check_choice, check_number
from hyperpar._results import conversions, plots, report
from hyperpar._results.export import exported
from hyperpar._results.inference import Inference
from hyperpar._results.means import h2_of_mean
from hyperpar._results.random_effects import fixed_se, random_effects
from hyperpar._solvers.solution import (
    numerics,
)
from hyperpar._support.errors import InputError
from hyperpar._support.types import Array


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Inference):
    """Estimates, with their uncertainty, coefficients and predictions on demand.

    A Fit refers to X and holds no copy of it. None stands for what the method does not define.

    Attributes:
        tau2: The variance of one coefficient. With several components, see `components`.
        sigma2: The noise variance of a Gaussian response.
        penalty: The ridge penalty: sigma2 / tau2, or 1 / tau2 for the other families.
        h2: The share of the variance due to X, on the scale that `h2_scale` names.
        theta: The negative binomial's shape.
        p: The number of columns analysed; None with a ready kinship.
        boundary: None, "no_signal" (tau2 = 0, penalty = inf) or "no_noise" (penalty = 0).
        notes: Plain sentences on the data and the result.
        details: A method's own values, such as the posterior's `a_star` and `b_star`.
    """

    @cached_property
    def coef(self) -> Any:
        """The coefficients of X's own columns: a Series if they had names, a dict for a dict X.

        With `intercept` and `fixed_coef` they are the formula for predictions: calibrated, unless
        the response is Gaussian, the method was named or the penalty held. See `uncalibrated`.
        """
        return self._effects.predictor.by_term(self._effects.predictor.effects)

    @property
    def coef_sd(self) -> Any:
        """The posterior standard deviations of `uncalibrated.coef`, given the variances."""
        with numerics(self.n):
            return self._effects.coef_sd(False)

    @cached_property
    def coef_sd_unconditional(self) -> Any:
        """As `coef_sd`, but allowing for the uncertainty of the variances."""
        with numerics(self.n):
            return self._effects.coef_sd(True)

    @cached_property
    def uncalibrated(self) -> "Fit":
        """The same fit, with the posterior's own coefficients and predictions."""
        return replace(self, _effects=self._effects.plain)

    @property
    def fixed_coef(self) -> Any:
        """The intercept, if the model has one, and then the coefficients of the covariates."""
        return self._effects.predictor.fixed_coef()

    @cached_property
    def fixed_se(self) -> pd.Series | Array:
        """The standard errors of `fixed_coef`, in its form, given the estimated variances.

        Examples:
            >>> import hyperpar as hp
            >>> X, y = hp.simulate(60, 20, seed=0)
            >>> hp.estimate(X[:, 1:], y, fixed=X[:, 0]).fixed_se.shape
            (2,)
        """
        with numerics(self.n):
            return fixed_se(self._effects)

    def random_effects(self, component: str | None = None) -> pd.DataFrame:
        """The predicted effect (BLUP) of each sample of X, analysed or not, and of each level.

        Args:
            component: One row name of `components`. Default: all of them.

        Returns:
            `effect` on the scale of the linear predictor, its `se` given the variances, and
            `reliability`: 1 - se^2 over the effect's prior variance. The index holds the samples
            or levels, preceded by the component if there are several.

        Examples:
            >>> import hyperpar as hp
            >>> X, y = hp.simulate(60, 20, h2=0.8, seed=0)
            >>> y[:10] = float("nan")
            >>> hp.estimate(X, y).random_effects().shape
            (60, 3)
        """
        with numerics(self.n):
            return random_effects(self._effects, component)

    def h2_of_mean(self, level: float = 0.95) -> pd.DataFrame:
        """The heritability of a sample's mean over its records, such as a line's over a trial.

        Args:
            level: That of the interval.

        Returns:
            `h2`, `se`, `lower` and `upper`. The row "narrow" counts X, and "broad" also the
            sample's own random factor.

        Examples:
            >>> import numpy as np, pandas as pd, hyperpar as hp
            >>> X, y = hp.simulate(40, 20, seed=0)
            >>> visits = pd.Series(y).repeat(3) + np.random.default_rng(0).normal(size=120)
            >>> list(hp.estimate(pd.DataFrame(X), visits, random="id").h2_of_mean().index)
            ['narrow', 'broad']
        """
        check_number("level", level, 0, 1, strict=True)
        return h2_of_mean(self, level)

    @property
    def intercept(self) -> float:
        """The constant to add to X @ coef. Centring makes one even if none is fitted."""
        return self._effects.predictor.intercept

    def predict(
        self,
        X: Any,
        fixed: Any = None,
        *,
        offset: Any = None,
        scale: str = "response",
        return_std: bool = False,
        component: Any = None,
        unconditional: bool = False,
        random: FactorsLike | None = None,
        interaction: FactorsLike | None = None,
    ) -> Any:
        """Predict new samples, whose columns are matched by name where both sides have names.

        Args:
            X: As in `estimate`. After a fit on a `Gram`: the kinship of the new samples (rows)
                with the analysed ones, or a `Gram` with IDs that holds both.
            scale: "response" for the mean, rate or probability; "link" for the linear predictor.
                A Cox fit gives the log relative hazard under either.
            return_std: Return the linear predictor's posterior mean, which is never calibrated,
                and its sd, which excludes the noise.
            component: Return only this entry's share of the linear predictor.
            unconditional: Let the sd allow for the uncertainty of the variances.
            random, interaction: The levels, as in `estimate`. A new level, or a factor that is
                left out, has the effect 0 and adds its variance to the sd. If the IDs of these
                or of `fixed` repeat, each row is a record to predict.
        """
        check_choice("scale", scale, ("response", "link"))
        effects = self._effects.plain if return_std else self._effects
        respond = scale == "response" and component is None
        if unconditional and not return_std:
            raise InputError("unconditional is for standard deviations. Add return_std=True.")
        new = effects.predictor.line_up(X, fixed, offset, component, None, random, interaction)
        if return_std and respond and effects.response.mean is not None:
            raise InputError(
                "Standard deviations are those of the linear predictor. Add scale='link'."
            )
        with numerics(self.n):
            if return_std:
                return effects.with_sd(new, unconditional)
            return effects.predict(new, respond)

    def survival(
        self,
        X: Any,
        times: ArrayLike | None = None,
        *,
        fixed: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        strata: ArrayLike | None = None,
        random: FactorsLike | None = None,
        interaction: FactorsLike | None = None,
    ) -> pd.DataFrame:
        """The probability of no event by each time, from a Cox fit and Breslow's baseline.

        Args:
            X, fixed, offset, random, interaction: The m new samples, as in `predict`.
            times: One time or several. Default: every time of an event, for whole curves.
            strata: Each new sample's stratum, if the fit has strata.

        Returns:
            A row per sample and a column per time; NaN after the end of follow-up.

        Examples:
            >>> import hyperpar as hp
            >>> X, y = hp.simulate(60, 20, family="cox", seed=0)
            >>> hp.estimate(X, y, family="cox").survival(X[:3], [0.5, 1]).shape
            (3, 2)
        """
        baseline, predictor = self._effects.baseline, self._effects.predictor
        new = predictor.line_up(X, fixed, offset, None, strata, random, interaction)
        return np.exp(-baseline.cumulative(predictor.link(new), new.strata, times, new.ids))

    def risk(
        self,
        X: Any,
        times: ArrayLike | None = None,
        *,
        fixed: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        strata: ArrayLike | None = None,
        random: FactorsLike | None = None,
        interaction: FactorsLike | None = None,
    ) -> pd.DataFrame:
        """The probability of the event by each time: 1 - `survival`, with the same arguments."""
        groups = {"strata": strata, "random": random, "interaction": interaction}
        return 1 - self.survival(X, times, fixed=fixed, offset=offset, **groups)

    def save(self, path: PathLike) -> None:
        """Write the formula to a file for `load`: no pickle, and no sample's ID, X or y.

        Args:
            path: The file, such as "model.hyperpar". One that exists is replaced.

        Raises:
            InputError: After a fit on a ready kinship, which predicts from its samples' data.

        `SavedModel` has an example.
        """
        with numerics(self.n):
            write_model(path, exported(self))

    def penalty_for(self, name: str) -> Any:
        """The same penalty for another tool, on the same (standardised, non-constant) columns.

        "sklearn" gives `alpha` of Ridge and PoissonRegressor and `C` of LogisticRegression,
        "glmnet" `lambda`, "penalized" `lambda2`, "mgcv" `sp`, and "lasso" sqrt(2) / tau.
        A penalty of 0 or infinity comes with a warning.
        """
        effects = self._effects
        if len(effects.problem.terms) > 1:
            table = self.components
            return conversions.penalty_for(name, effects, self.p, table["penalty"], table["tau2"])
        if self.penalty is None:
            raise InputError(f"Method {self.method!r} has no penalty. Use method='reml' for that.")
        return float(conversions.penalty_for(name, effects, self.p, self.penalty, self.tau2))

    def summary(
        self, *, prevalence: float | None = None, notes: bool = True, robust: bool = False
    ) -> str:
        """The estimates with their intervals, the test and the notes, as text.

        `prevalence` adds h2 on the liability scale. `robust` adds the robust test, as a failed
        check of the model does.
        """
        return report.summary(self, prevalence, notes, robust)

    def to_dict(self, *, prevalence: float | None = None, robust: bool = False) -> dict[str, Any]:
        """Plain data for strict JSON, with a `format` version. What is not finite is None."""
        return report.as_dict(self, prevalence, robust)

    def plot(self, ax: Any = None) -> Any:
        """Draw the criterion's curve with the estimate and its interval, and return the Axes."""
        scales = [term.kernel.s for term in self._effects.problem.terms]
        return plots.plot_fit(self, self._ask("trace"), scales, ax)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self.summary())}</pre>"
