"""The estimates of a fit, and their uncertainty on demand."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hyperpar._model.options import check_choice, check_count, check_number
from hyperpar._results import liability
from hyperpar._results.effects import Effects
from hyperpar._results.enrichment import with_enrichment
from hyperpar._solvers.solution import (
    DRAWS,
    PARAMETERS,
    Memo,
    SignalTest,
    numerics,
)
from hyperpar._support.errors import InputError
from hyperpar._support.types import Boundary


def offered(question: Callable[[], Any]) -> tuple[Any, str]:
    """Return the answer, or the sentence that says why the method has none."""
    try:
        return question(), ""
    except InputError as refusal:
        return None, str(refusal)


def _as_variance(column: str) -> str:
    return column.replace("tau2", "variance")


@dataclass(frozen=True, eq=False, repr=False)
class Inference:
    """The part of `Fit` that its text and its plots are made from."""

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
    _once: Memo = field(default_factory=Memo)

    def _ask(self, question: str, *arguments: Any) -> Any:
        """Put a question to the solution, once."""
        with numerics(self.n):
            ask = getattr(self._effects.solution, question)
            return self._once((question, *arguments), lambda: ask(*arguments))

    @property
    def se(self) -> pd.Series:
        """Standard errors from the information matrix. NaN at a boundary: use `confint` there."""
        return pd.Series(self._ask("se"), list(PARAMETERS), dtype=float, name="se")

    def confint(self, level: float = 0.95) -> pd.DataFrame:
        """Profile-likelihood intervals, valid at both boundaries; for "bayes", a posterior one."""
        check_number("level", level, 0, 1, strict=True)
        found = self._ask("interval", level, PARAMETERS)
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
        """A row per entry of X, random factor and interaction, with se and 95% intervals.

        `variance` is what `tau2` adds to the variance of the response, and `h2` its share of the
        total. The fit's own h2 counts the entries of X only. Several groups of columns also get
        their number `p` and their `enrichment`: a group's share of the groups' variance, over its
        share of their columns.
        """
        names = [term.title for term in self._effects.problem.terms]
        rows, values = self._ask("components"), ["tau2", "penalty", "h2"]
        ends = [(name, end) for name in ("tau2", "h2") for end in ("lower", "upper")]
        if rows is None:
            se = offered(lambda: self.se)[0]
            rows = [{name: getattr(self, name) for name in values}]
            rows[0] |= {} if se is None else {f"{name}_se": se[name] for name in values}
            if (interval := offered(self.confint)[0]) is not None:
                rows[0] |= {f"{name}_{end}": interval.loc[name, end] for name, end in ends}
        columns = values + [f"{name}_se" for name in values] + ["_".join(pair) for pair in ends]
        table = pd.DataFrame(rows, pd.Index(names, name="component"), columns, dtype=float)
        s = [term.kernel.s for term in self._effects.problem.terms]
        table = table.join(table.filter(like="tau2").mul(s, axis=0).rename(columns=_as_variance))
        return with_enrichment(table, rows, self._effects.problem.terms)

    def liability_h2(self, prevalence: float, *, estimator: str = "pcgc") -> pd.Series:
        """h2 on the liability scale, for cases (the larger of y's two values) and controls.

        Args:
            prevalence: The share of cases in the population.
            estimator: "pcgc" regresses the pairs of samples on their kinship, whatever the fit's
                method, and holds when cases are oversampled. "conversion" rescales the fit's own
                h2, which suits a random sample of the population, relatives included.

        Returns:
            `h2`, its `se`, and the `lower` and `upper` ends of a 95% interval. h2 is a share of
            the variance that the covariates leave. `attrs["estimator"]` names its source.

        Examples:
            >>> import hyperpar as hp
            >>> X, y = hp.simulate(200, 100, seed=0)
            >>> list(hp.estimate(X, y > 0).liability_h2(0.1).index)
            ['h2', 'se', 'lower', 'upper']
        """
        check_choice("estimator", estimator, liability.ESTIMATORS)
        problem, response = self._effects.problem, self._effects.response
        liability.cases_of(response, prevalence)
        if estimator == "pcgc":
            self._effects.require_unchanged()
            regress = partial(liability.by_pcgc, problem, response, prevalence)
            return self._once(("liability", prevalence), regress).copy()
        if self.h2 is None:
            raise InputError(f"Method {self.method!r} has no h2. Use method='reml' for that.")
        se, interval = offered(lambda: self.se)[0], offered(self.confint)[0]
        ends = (np.nan, np.nan) if interval is None else interval.loc["h2"]
        values = np.array([self.h2, np.nan if se is None else se["h2"], *ends])
        return liability.by_conversion(response, prevalence, values)
