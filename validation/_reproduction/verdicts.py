"""Judge a claim by bootstrap intervals of the statistics that it is about.

A check passes if its interval lies inside the range that the claim asserts, and fails if it
lies wholly outside. A claim holds if all its checks pass, and does not hold if one fails.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from validation._paper.settings import Setting
from validation._reproduction.summary import cap, errors

HOLDS, FAILS, INCONCLUSIVE, NOT_RUN = "holds", "does not hold", "inconclusive", "not run"
FEWEST = 15
"""With fewer replicates a bootstrap interval is too short to be trusted."""
ERROR_RATE = 0.05
_RESAMPLES = 2000
Array = NDArray[Any]


@dataclass(frozen=True)
class Measure:
    """A statistic of the errors of one or two methods, taken along the last axis."""

    text: str
    function: Callable[..., Array]


def _rmse(error: Array) -> Array:
    return np.sqrt(np.mean(error**2, axis=-1))


def _share_beyond(factor: float) -> Callable[[Array, Array], Array]:
    edge, side = math.log10(factor), 1 if factor > 1 else -1
    return lambda a, b: np.mean(side * (a - edge) > 0, -1) - np.mean(side * (b - edge) > 0, -1)


RMSE = Measure("RMSE of {q}, {a} over {b}", lambda a, b: _rmse(a) / _rmse(b))
SPREAD = Measure("SD of {q}, {a} over {b}", lambda a, b: a.std(axis=-1) / b.std(axis=-1))
BIAS = Measure(
    "relative absolute bias of {q}, {a} minus {b}",
    lambda a, b: np.abs(a.mean(axis=-1)) - np.abs(b.mean(axis=-1)),
)
DISTANCE = Measure(
    "median distance of {a} from {b} in {q}, over the RMSE of {b}",
    lambda a, b: np.median(np.abs(a - b), axis=-1) / _rmse(b),
)
PENALTY_RATIO = Measure("median {q} of {a} over the truth", lambda a: 10 ** np.median(a, axis=-1))
LASSO_RATIO = Measure(
    "median of √2/τ from {a} over the truth", lambda a: (1 + np.median(a, axis=-1)) ** -0.5
)
TOO_SMALL = Measure("share below a fifth of the true {q}, {a} minus {b}", _share_beyond(1 / 5))
TOO_LARGE = Measure("share above five times the true {q}, {a} minus {b}", _share_beyond(5))
TIME = Measure("median time, {a} over {b}", lambda a, b: np.median(a / b, axis=-1))


@dataclass(frozen=True)
class Check:
    """The mean over `settings` of a measure lies between `low` and `high`."""

    measure: Measure
    quantity: str
    methods: tuple[str, ...]
    settings: tuple[str, ...]
    low: float = -math.inf
    high: float = math.inf
    versus: str | None = None
    """The setting from which the second method's errors come, if it is another one."""

    @property
    def text(self) -> str:
        a, b = self.methods[0], self.methods[-1]
        b = f"{b} in {self.versus}" if self.versus else b
        return self.measure.text.format(q=self.quantity, a=a, b=b)

    @property
    def asserted(self) -> str:
        if math.isinf(self.low):
            return f"below {self.high:g}"
        return f"above {self.low:g}" if math.isinf(self.high) else f"{self.low:g} to {self.high:g}"


@dataclass(frozen=True)
class Claim:
    name: str
    text: str
    checks: tuple[Check, ...]
    family: str | None = None
    """The family of response for which the claim can be tried on any design."""

    @property
    def needs_r(self) -> bool:
        return any(method.endswith("(R)") for check in self.checks for method in check.methods)


@dataclass(frozen=True)
class Evidence:
    check: Check
    settings: tuple[str, ...]
    """Those of the check's settings that were run."""
    estimate: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    outcome: str = NOT_RUN
    exceptions: tuple[str, ...] = ()
    """Settings that fail the check on their own."""
    by_setting: tuple[float, ...] = ()
    """The statistic in each of `settings`."""
    replicates: tuple[int, ...] = ()


@dataclass(frozen=True)
class Verdict:
    claim: Claim
    evidence: list[Evidence] = field(default_factory=list)

    @property
    def outcome(self) -> str:
        outcomes = {evidence.outcome for evidence in self.evidence}
        return (
            FAILS if FAILS in outcomes else outcomes.pop() if len(outcomes) == 1 else INCONCLUSIVE
        )

    @property
    def absent(self) -> list[str]:
        """The settings that the claim is about, but that gave no results."""
        wanted = (
            name
            for evidence in self.evidence
            for name in evidence.check.settings
            if name not in evidence.settings
        )
        return list(dict.fromkeys(wanted))


Errors = Mapping[tuple[str, str, str], pd.Series]


def judge(
    claims: Sequence[Claim],
    table: pd.DataFrame,
    settings: Sequence[Setting],
    level: float = 1 - ERROR_RATE,
) -> list[Verdict]:
    found = _scaled_errors(table, {setting.name: cap(setting) for setting in settings})
    return [Verdict(claim, [_weigh(c, found, level) for c in claim.checks]) for claim in claims]


def _scaled_errors(table: pd.DataFrame, limits: Mapping[str, float]) -> Errors:
    """Make errors relative to the truth, so that settings of different scale can be averaged."""
    found = {}
    for key, rows in table.groupby(["setting", "quantity", "method"]):
        if key[1] == "seconds":
            values = rows["value"].to_numpy()
        else:
            unit = 1 if key[1] in ("penalty", "prediction") else rows["truth"].to_numpy()
            values = errors(rows, limits[key[0]]) / unit
        found[key] = pd.Series(values, pd.MultiIndex.from_frame(rows[["replicate", "case"]]))
    return found


def _weigh(check: Check, found: Errors, level: float) -> Evidence:
    samples = {name: pair for name in check.settings if (pair := _sample(check, name, found))}
    if not samples:
        return Evidence(check, ())
    with np.errstate(divide="ignore", invalid="ignore"):
        each = tuple(float(check.measure.function(*sample)) for sample in samples.values())
        counts = tuple(len(sample[0]) for sample in samples.values())
        seen = Evidence(
            check, tuple(samples), float(np.mean(each)), by_setting=each, replicates=counts
        )
        if min(counts) < FEWEST:
            return replace(seen, outcome=INCONCLUSIVE)
        draws = {name: _bootstrap(check, name, sample) for name, sample in samples.items()}
        lower, upper, outcome = _decide(check, np.mean(list(draws.values()), axis=0), level)
        failing = [name for name in draws if _decide(check, draws[name], level)[2] == FAILS]
    exceptions = tuple(failing) if outcome != FAILS else ()
    return replace(seen, lower=lower, upper=upper, outcome=outcome, exceptions=exceptions)


def _sample(check: Check, name: str, found: Errors) -> list[Array]:
    """Give each method's errors on the replicates in which all of them have an answer."""
    homes = (name, check.versus or name)
    keys = [(home, check.quantity, m) for home, m in zip(homes, check.methods, strict=False)]
    if not all(key in found for key in keys):
        return []
    together = pd.concat([found[key] for key in keys], axis=1, join="inner")
    return list(together.to_numpy().T) if len(together) else []


def _bootstrap(check: Check, name: str, sample: list[Array]) -> Array:
    """Resample whole replicates, which keeps the pairing of methods on the same data."""
    rng = np.random.default_rng(list(name.encode()))
    picks = rng.integers(len(sample[0]), size=(_RESAMPLES, len(sample[0])))
    return check.measure.function(*(error[picks] for error in sample))


def _decide(check: Check, draws: Array, level: float) -> tuple[float, float, str]:
    tail = round((1 - level) / 2, 12)  # so that rounding does not move it to the next draw
    lower, upper = np.quantile(draws, [tail, 1 - tail], method="inverted_cdf")
    if check.low < lower and upper < check.high:
        return lower, upper, HOLDS
    return lower, upper, FAILS if upper < check.low or lower > check.high else INCONCLUSIVE
