"""The answer of an R package, on hyperpar's scale."""

from __future__ import annotations

import textwrap
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

import hyperpar as hp
from rbridge._types import PredictorsLike, Values

PerBlock = float | dict[str, float] | None


@dataclass(frozen=True, eq=False, repr=False)
class RFit:
    """What an R package estimated. A quantity that it does not define is None.

    Attributes:
        package: the R package.
        method: its method.
        family: the response's family.
        n: the number of records analysed.
        p: the number of columns analysed.
        tau2: the variance of one coefficient; a dict for a dict X.
        sigma2: the noise variance of a Gaussian response.
        penalty: the ridge penalty, on hyperpar's scale; a dict for a dict X.
        h2: the share of the variance due to X, in all its components.
        theta: the negative binomial's shape.
        coef: the p coefficients, on the scale of the user's columns.
        fixed_coef: the intercept, and then the coefficients of the covariates.
        notes: what was done to the data, R's warnings, and reasons to doubt the answer.
        raw: R's own values under R's own names, and the R call as text under "call".
        versions: of R, rpy2 and the package.
        replayed: whether the answer came from a recording.

    Examples:
        >>> import hyperpar as hp, rbridge
        >>> X, y = hp.simulate(60, 20, h2=0.8, seed=0)
        >>> fit = rbridge.mgcv(X, y)
        >>> fit.package, fit.method, fit.coef.shape
        ('mgcv', 'REML', (20,))
    """

    package: str
    method: str
    family: str
    n: int
    p: int
    tau2: PerBlock = None
    sigma2: float | None = None
    penalty: PerBlock = None
    h2: float | None = None
    theta: float | None = None
    coef: Values | dict[str, Values] | None = None
    fixed_coef: Values | None = None
    notes: tuple[str, ...] = ()
    raw: dict[str, Any] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)
    replayed: bool = False
    _predictor: Callable[..., NDArray[np.float64] | pd.Series] | None = None

    def predict(
        self,
        X: PredictorsLike,
        fixed: ArrayLike | pd.DataFrame | None = None,
        *,
        offset: ArrayLike | None = None,
        scale: Literal["response", "link"] = "response",
    ) -> NDArray[np.float64] | pd.Series:
        """Predict new samples from R's coefficients. It needs neither R nor the training data.

        Columns are matched and covariates coded as in `hyperpar.Fit.predict`. Random factors and
        the interaction count as 0, as for a level that was never seen.

        Args:
            X: New samples by columns, in a dict if the fit's X was one.
            fixed: Their covariates, if the fit has any.
            offset: Their offset, if the fit has one.
            scale: "response" for the mean, rate or probability; "link" for the linear predictor.
                A Cox fit gives the log relative hazard under either.

        Returns:
            One value per sample: a Series if they have IDs.

        Examples:
            >>> import hyperpar as hp, rbridge
            >>> X, y = hp.simulate(50, 80, seed=0)
            >>> rbridge.mgcv(X[:45], y[:45]).predict(X[45:]).shape
            (5,)
        """
        if self._predictor is None:
            raise hp.InputError(
                f"This fit of {self.package} has no coefficients to predict with. HiLMM gives "
                "none, and neither does a Gram: use rbridge.mgcv on the columns of X."
            )
        return self._predictor(X, fixed, offset, scale)

    def __repr__(self) -> str:
        lines = [
            f"{self.package} {self.versions.get(self.package, '')} ({self.method}), "
            f"{self.family}, n = {self.n:,}, p = {self.p:,}"
        ]
        for name in ("tau2", "sigma2", "penalty", "h2", "theta"):
            value = getattr(self, name)
            if isinstance(value, dict):
                lines.append(f"  {name:<8}" + ", ".join(f"{k} {v:.6g}" for k, v in value.items()))
            elif value is not None:
                lines.append(f"  {name:<8}{value:.6g}")
        lines += [
            textwrap.fill(f"Note: {note}", 100, subsequent_indent="  ") for note in self.notes
        ]
        return "\n".join(lines)
