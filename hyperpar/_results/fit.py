"""The result of `estimate`."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hyperpar._model.options import check_count, check_number
from hyperpar._results import conversions, prediction, report
from hyperpar._results.effects import Effects
from hyperpar._solvers.solution import PARAMETERS, SignalTest, Trace
from hyperpar._support import blas
from hyperpar._support.errors import InputError
from hyperpar._support.types import Boundary

DRAWS = 10_000


@contextmanager
def numerics(n: int) -> Iterator[None]:
    """Suit the threads to the size, and report a numerical breakdown as a fault of the data."""
    try:
        with blas.threads_for(n):
            yield
    except np.linalg.LinAlgError as error:
        raise InputError(
            f"The computation broke down: {error}. Look for extreme values in y, the offset or "
            "the covariates, and standardise X."
        ) from error


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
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

    tau2: float | None
    sigma2: float | None
    penalty: float | None
    h2: float | None
    h2_scale: str
    theta: float | None
    method: str
    family: str
    solver: str
    n: int
    p: int | None
    loglik: float | None
    converged: bool
    boundary: Boundary
    notes: tuple[str, ...]
    details: dict[str, Any]
    _effects: Effects
    _known: dict[tuple[Any, ...], Any] = field(default_factory=dict)

    def _ask(self, question: str, *arguments: Any) -> Any:
        """Put a question to the solution, once."""
        key = (question, *arguments)
        if key not in self._known:
            with numerics(self.n):
                self._known[key] = getattr(self._effects.solution, question)(*arguments)
        return self._known[key]

    @property
    def se(self) -> pd.Series:
        """Standard errors from the information matrix. NaN at a boundary: use `confint` there."""
        return pd.Series(self._ask("se"), list(PARAMETERS), dtype=float, name="se")

    def confint(self, level: float = 0.95) -> pd.DataFrame:
        """Profile-likelihood intervals, valid at both boundaries; for "bayes", a posterior one."""
        check_number("level", level, 0, 1, strict=True)
        found = self._ask("interval", level)
        ends = [found.get(name, (np.nan, np.nan)) for name in PARAMETERS]
        return pd.DataFrame(ends, list(PARAMETERS), ["lower", "upper"])

    def test(self, *, draws: int = DRAWS, seed: int = 0) -> SignalTest:
        """Test tau2 = 0. A linear model's null is simulated with `draws` and `seed`."""
        check_count("draws", draws, 1000)
        check_count("seed", seed, 0)
        return self._ask("test", draws, seed)

    def loss(self, penalty: Any) -> Any:
        """The method's criterion at a penalty, or at an array of them. Lower is better."""
        with numerics(self.n):
            values = self._effects.solution.loss(penalty)
        return values if np.ndim(values) else float(values)

    @property
    def components(self) -> pd.DataFrame:
        """A row per entry of a dict X: tau2, penalty, h2 and their standard errors."""
        names = [
            "X" if block.name is None else block.name for block in self._effects.problem.blocks
        ]
        return report.components(self, self._ask("components"), names)

    @cached_property
    def coef(self) -> Any:
        """The coefficients of X's own columns: a Series if they had names, a dict for a dict X."""
        with numerics(self.n):
            return self._effects.units.coef(self._effects.scaled)

    @property
    def coef_sd(self) -> Any:
        """The posterior standard deviations of `coef`, given the estimated variances."""
        with numerics(self.n):
            return self._effects.coef_sd

    @property
    def fixed_coef(self) -> Any:
        """The intercept, if the model has one, and then the coefficients of the covariates."""
        with numerics(self.n):
            return self._effects.units.fixed_coef(self._effects.unpenalised, self._effects.scaled)

    @property
    def intercept(self) -> float:
        """The constant to add to X @ coef. Centring makes one even if none is fitted."""
        with numerics(self.n):
            return self._effects.intercept

    def predict(
        self,
        X: Any,
        fixed: Any = None,
        *,
        offset: Any = None,
        scale: str = "response",
        return_std: bool = False,
        component: Any = None,
    ) -> Any:
        """Predict new samples, whose columns are matched by name where both sides have names.

        Args:
            X: As in `estimate`. After a fit on a `Gram`: the kinship of the new samples (rows)
                with the analysed ones, or a `Gram` with IDs that holds both.
            scale: "response" for the mean, rate or probability; "link" for the linear predictor.
                A Cox fit gives the log relative hazard under either.
            return_std: Also return the linear predictor's posterior sd, which excludes the noise.
            component: Return only this entry's share of the linear predictor.
        """
        with numerics(self.n):
            return prediction.predict(self._effects, X, fixed, offset, scale, return_std, component)

    def penalty_for(self, name: str) -> Any:
        """The same penalty for another tool, on the same (standardised, non-constant) columns.

        "sklearn" gives `alpha` of Ridge and PoissonRegressor and `C` of LogisticRegression,
        "glmnet" `lambda`, "penalized" `lambda2`, "mgcv" `sp`, and "lasso" sqrt(2) / tau.
        """
        problem, penalty, tau2 = self._effects.problem, self.penalty, self.tau2
        if len(problem.blocks) > 1:
            table = self.components
            return conversions.penalty_for(name, problem, self.p, table["penalty"], table["tau2"])
        if penalty is None:
            raise InputError(f"Method {self.method!r} has no penalty. Use method='reml' for that.")
        return float(conversions.penalty_for(name, problem, self.p, penalty, tau2))

    def liability_h2(self, prevalence: float) -> pd.Series:
        """h2, its se and its 95% interval on the liability scale, for cases and controls."""
        return report.rescaled_h2(
            self, conversions.liability_factor(self._effects.problem, prevalence)
        )

    def summary(self, *, prevalence: float | None = None, notes: bool = True) -> str:
        """The estimates with their intervals, the test and the notes, as text."""
        return report.summary(self, prevalence, notes)

    def to_dict(self, *, prevalence: float | None = None) -> dict[str, Any]:
        """Plain data for strict JSON, with a `format` version. What is not finite is None."""
        return report.as_dict(self, prevalence)

    def plot(self, ax: Any = None) -> Any:
        """Draw the criterion's curve with the estimate and its interval, and return the Axes."""
        from hyperpar._results.plots import plot_fit

        trace: Trace = self._ask("trace")
        return plot_fit(self, trace, [kernel.s for kernel in self._effects.kernels], ax)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        import html

        return f"<pre>{html.escape(self.summary())}</pre>"
