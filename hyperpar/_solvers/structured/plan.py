"""Split V = D + Z G Z': which terms go into D, and which are a few columns of Z.

| Design | D | Z |
|---|---|---|
| Every sample in every level alike, or no interaction | Diagonal: X, its interaction | The rest |
| Any other | A block per level: the interactions, and small groups within a level | The rest |
| X has few columns | Diagonal: the factor with the most levels | The rest, X's columns too |

Of those that apply, the one with the fewest operations is taken.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.linalg

from hyperpar._data.kernel import SquareKernel
from hyperpar._data.record_kernel import RecordKernel, incidence
from hyperpar._data.records import combined
from hyperpar._solvers.structured.cells import Blocks, Cells, Diagonal
from hyperpar._support import memory
from hyperpar._support.types import Array

_ITERATIONS = 20  # what a fit costs, in evaluations with derivatives
_EIGEN, _WOODBURY = 12, 6  # operations per cubed row
_SPARSE = 0.25  # of a block's entries: a factor that fills more is cheaper as columns
_EQUAL = 1e-12  # sums of weights that differ only by rounding
_COPIES = 6  # matrices of each size that are alive at once


@dataclass(frozen=True)
class Structure:
    kernels: Sequence[RecordKernel]
    cells: Cells
    Z: Any
    parts: dict[int, tuple[slice, Array | None]]
    """Per term outside D: its columns of Z, and their kernel, or None for the identity."""


@dataclass(frozen=True)
class _Plan:
    operations: float
    entries: float
    build: Callable[[], Structure]


def structure(kernels: Sequence[RecordKernel]) -> Structure:
    planner = _Planner(kernels)
    plans = [*planner.crossed(), *planner.blocks(), *planner.narrow()]
    fitting = [plan for plan in plans if memory.fits(8 * _COPIES * plan.entries)]
    best = min(fitting or plans, key=lambda plan: plan.operations)
    remedy = "Use fewer samples, or fewer levels of the random factors."
    memory.require(8 * _COPIES * best.entries, "An exact fit of this design", remedy)
    return best.build()


def _determines(codes: Array, others: Array) -> bool:
    """Whether records that share a code also share the other one."""
    return bool(combined([codes, others]).max() == combined([codes]).max())


class _Planner:
    def __init__(self, kernels: Sequence[RecordKernel]) -> None:
        self.kernels, first = list(kernels), kernels[0]
        self.root, self.sample, self.m = first.root, first.sample, first.samples
        self.factors = [j for j, kernel in enumerate(kernels) if kernel.base is None]
        of_x = [j for j in range(len(kernels)) if j not in self.factors]
        self.mains = [j for j in of_x if kernels[j].groups == 1]
        self.interactions = [j for j in of_x if kernels[j].groups > 1]
        by_level = kernels[self.interactions[0]] if self.interactions else first
        self.level, self.levels = by_level.group, by_level.groups
        self.own = [j for j in self.factors if self._is(j, self.sample)]

    def _is(self, j: int, codes: Array) -> bool:
        group = self.kernels[j].group
        return _determines(group, codes) and _determines(codes, group)

    def _outside(self, inside: Sequence[int]) -> tuple[dict[int, slice], int]:
        """The other terms' columns of Z. Those whose levels are the samples share theirs."""
        rest = [j for j in range(len(self.kernels)) if j not in inside]
        spans = {j: slice(0, self.m) for j in rest if j in self.mains + self.own}
        width = self.m * bool(spans)
        for j in (j for j in rest if j not in self.mains + self.own):
            spans[j], width = slice(width, end := width + self.kernels[j].groups), end
        return spans, width

    def _built(self, spans: dict[int, slice], cells: Callable[[Any], Cells]) -> Structure:
        from scipy import sparse

        codes = {
            span.start: self.sample if j in self.mains + self.own else self.kernels[j].group
            for j, span in spans.items()
        }
        columns = [incidence(codes[start], self.root) for start in sorted(codes)]
        Z = sparse.hstack([sparse.csr_array((len(self.root), 0)), *columns], format="csr")
        kernels = [_held(kernel) for kernel in self.kernels]
        parts = {j: (span, (K := self.kernels[j].base) and K.matrix) for j, span in spans.items()}
        return Structure(kernels, cells(Z), Z, parts)  # type: ignore[arg-type]

    def crossed(self) -> Iterator[_Plan]:
        m, levels = self.m, self.levels
        if len(self.interactions) > 1 or m * levels > len(self.root):
            return
        codes = self.sample * levels + self.level
        table = np.bincount(codes, self.root**2, m * levels).reshape(m, levels)
        if not np.allclose(table, weights := table[:, :1], rtol=_EQUAL, atol=0):
            return
        # What a term does across the levels, in their reflected basis.
        shared, apart = levels * np.eye(levels)[0], np.ones(levels)
        of_x = {self.mains[0]: shared} | dict.fromkeys(self.interactions, apart)
        of_factors = {}
        if np.allclose(weights, weights[0], rtol=_EQUAL, atol=0):
            of_factors = {j: apart for j in self.factors if self._is(j, codes)}
            of_factors |= dict.fromkeys(self.own, shared)
        spans, width = self._outside([*of_x, *of_factors])

        def cells(Z: Any) -> Cells:
            base = self.kernels[self.mains[0]].base
            weighted = base.matrix * np.sqrt(weights * weights.T)  # type: ignore[union-attr]
            spectrum, U = scipy.linalg.eigh(weighted, driver="evd", overwrite_a=True)
            values = {j: np.kron(np.maximum(spectrum, 0), own) for j, own in of_x.items()}
            values |= {j: np.kron(weights[:, 0], own) for j, own in of_factors.items()}
            return Diagonal(codes, self.root, Z, values, U)

        each = 4 * table.size * width**2 + _WOODBURY * width**3
        entries = m**2 + (table.size + width) * width
        yield _Plan(_EIGEN * m**3 + _ITERATIONS * each, entries, lambda: self._built(spans, cells))

    def blocks(self) -> Iterator[_Plan]:
        _, record, codes = np.unique(
            self.level * self.m + self.sample, return_index=True, return_inverse=True
        )
        sizes = np.bincount(self.level[record]).astype(np.float64)
        inside = list(self.interactions or self.mains)
        for j in self.factors:
            group = self.kernels[j].group
            few = np.square(np.bincount(group[record])).sum() < _SPARSE * (sizes @ sizes)
            if few and _determines(codes, group) and _determines(group, self.level):
                inside.append(j)
        spans, width = self._outside(inside)

        def cells(Z: Any) -> Cells:
            return Blocks(codes, self.root, Z, {j: self.kernels[j] for j in inside}, self.level)

        each = (sizes**2 @ (sizes + 4 * np.minimum(sizes, width))) + _WOODBURY * width**3
        entries = float(sizes @ sizes) + max(width, self.m) ** 2
        yield _Plan(_ITERATIONS * each, entries, lambda: self._built(spans, cells))

    def narrow(self) -> Iterator[_Plan]:
        kernels, n = self.kernels, len(self.root)
        inside = sorted(self.factors, key=lambda j: kernels[j].groups)[-1:]
        rest = [j for j in range(len(kernels)) if j not in inside]
        width = sum(kernels[j].width for j in rest)
        codes = kernels[inside[0]].group if inside else np.zeros(n, dtype=np.intp)

        def build() -> Structure:
            columns = [replace(kernels[j]).factor for j in rest]  # a copy, which does not keep it
            ends = np.cumsum([0, *(part.shape[1] for part in columns)])
            parts = {j: (slice(*ends[k : k + 2]), None) for k, j in enumerate(rest)}
            Z, values = np.hstack(columns), dict.fromkeys(inside, np.bincount(codes, self.root**2))
            return Structure(kernels, Diagonal(codes, self.root, Z, values, None), Z, parts)  # type: ignore[arg-type]

        if all(kernels[j].width < self.m for j in self.mains):
            each = 4 * (codes.max() + 1.0) * width**2 + _WOODBURY * width**3
            yield _Plan(2.0 * n * width**2 + _ITERATIONS * each, (n / 2 + width) * width, build)


def _held(kernel: RecordKernel) -> RecordKernel:
    """The same, with products that use the samples' matrix and do not read X again."""
    if (base := kernel.base) is None:
        return kernel
    matrix = base.matrix if base.matrix.flags.f_contiguous else base.matrix.T
    return replace(kernel, base=SquareKernel(matrix, base.s, base.rounding, base.label))
