"""The answer of an R package, on hyperpar's scale."""

import textwrap
from dataclasses import dataclass, field
from typing import Any

PerBlock = float | dict[str, float] | None


@dataclass(frozen=True, eq=False, repr=False)
class RFit:
    """What an R package estimated. A quantity that it does not define is None.

    Attributes:
        package, method, family, n, p: what was fitted, on how much.
        tau2, sigma2, penalty, h2, theta: as in `hyperpar.Fit`. For a dict X, `tau2` and `penalty`
            are dicts and `h2` is the total.
        coef, fixed_coef: on the scale of the user's columns, the intercept first in `fixed_coef`.
        notes: what was done to the data, R's warnings, and reasons to doubt the answer.
        raw: R's own values under R's own names, and the R call as text under "call".
        versions: of R, rpy2 and the package.
        replayed: whether the answer came from a recording.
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
    coef: Any = None
    fixed_coef: Any = None
    notes: tuple[str, ...] = ()
    raw: dict[str, Any] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)
    replayed: bool = False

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
