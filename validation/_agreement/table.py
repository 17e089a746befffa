"""The rows of the agreement table, and their text."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from validation._agreement import tolerances
from validation._agreement.tolerances import Tolerance

AGREE, DISAGREE = "agree", "DISAGREE"
SAME_BOUNDARY, WORSE, OUTSIDE = "same boundary", "other worse", "other outside"
MEANINGS = {
    SAME_BOUNDARY: "the optimum is at 0 or infinity, and the other tool stopped just short of it.",
    WORSE: "a dense formula has an optimum at the native value, and scores the other's no better.",
    OUTSIDE: "the other tool left the parameter space, and the native value is an optimum.",
}


@dataclass(frozen=True)
class Row:
    """One comparison. For a vector, `native` and `other` are the entries that differ most."""

    quantity: str
    native: float
    other: float
    difference: float
    tolerance: float
    verdict: str
    remark: str = ""
    case: str = ""
    tool: str = ""
    source: str = ""

    def ruled(self, verdict: str, remark: str = "") -> "Row":
        """Give a row that is out of tolerance the outcome of a dispute."""
        return self if self.verdict == AGREE else replace(self, verdict=verdict, remark=remark)


def compare(quantity: str, native: Any, other: Any, tolerance: Tolerance) -> Row:
    """Compare two numbers or vectors. A NaN or a missing value never agrees."""
    ours, theirs = (np.ravel(np.asarray(value, dtype=float)) for value in (native, other))
    if ours.shape != theirs.shape:
        return failure(quantity, f"{ours.size} native values against {theirs.size}")
    with np.errstate(invalid="ignore", divide="ignore"):
        gaps = np.where(ours == theirs, 0, np.abs(ours - theirs))
        worst = int(np.argmax(gaps))
        gap = gaps[worst]
        difference = float(gap if gap in (0, math.inf) else gap / np.abs(theirs).max())
    verdict = AGREE if difference <= tolerance.limit else DISAGREE
    return Row(quantity, ours[worst], theirs[worst], difference, tolerance.limit, verdict)


def failure(quantity: str, reason: str) -> Row:
    """A comparison that could not be made counts as a disagreement."""
    return Row(quantity, math.nan, math.nan, math.nan, math.nan, DISAGREE, " ".join(reason.split()))


def render(rows: Sequence[Row], spelled_out: bool = False) -> str:
    """The table, with each case named once, and the proof of a verdict under its row."""
    numbers = ("R", "difference", "tolerance") if spelled_out else ("other", "diff", "tol")
    head = ("tool", "quantity", "native", *numbers, "source", "verdict")
    header, *texts = _aligned([head, *map(_cells, rows)], "<<>>>><<")
    lines, case = [f"  {header}"], ""
    for row, text in zip(rows, texts, strict=True):
        lines += [row.case] * (row.case != case) + [f"  {text}"]
        lines += [f"      {row.remark}"] * bool(row.remark)
        case = row.case
    return "\n".join(lines)


def render_summary(rows: Sequence[Row]) -> str:
    """The count of verdicts for each tool and for all, and what the rarer verdicts mean."""
    counts = Counter(row.verdict for row in rows)
    special = [verdict for verdict in MEANINGS if counts[verdict]]
    verdicts = [AGREE, *special, DISAGREE]
    tools: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
    for row in rows:
        tools[row.tool.split()[0], row.source][row.verdict] += 1
    cells = [(*tool, *(str(found[v]) for v in verdicts)) for tool, found in tools.items()]
    head = ("tool", "source", *verdicts[:-1], "failed")
    lines = _aligned([head, *cells], "<<" + ">" * len(verdicts))
    lines += ["", *(f"{verdict}: {MEANINGS[verdict]}" for verdict in special)]
    tally = ", ".join(f"{counts[verdict]} {verdict}" for verdict in verdicts[:-1])
    return "\n".join([*lines, f"{len(rows)} comparisons: {tally}, {counts[DISAGREE]} failed."])


def _aligned(cells: Sequence[Sequence[str]], sides: str) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [
        "  ".join(f"{c:{a}{w}}" for c, a, w in zip(line, sides, widths, strict=True)).rstrip()
        for line in cells
    ]


def _cells(row: Row) -> tuple[str, ...]:
    numbers = (
        f"{row.native:.7g}",
        f"{row.other:.7g}",
        f"{row.difference:.0e}",
        f"{row.tolerance:.0e}",
    )
    return (row.tool, row.quantity, *numbers, row.source, row.verdict)


def render_tolerances() -> str:
    cells = [(t.applies_to, f"{t.limit:.0e}", t.reason) for t in tolerances.ALL]
    return "\n".join(_aligned(cells, "<><"))
