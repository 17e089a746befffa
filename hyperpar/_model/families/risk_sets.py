"""Who is at risk at each event: the order of the samples, and running sums within strata."""

import numpy as np

from hyperpar._support.types import Array


class RiskSets:
    """Samples sorted by stratum, then time. An event's risk set runs from its first tie onward.

    Strata of one size lie side by side, so a running sum over thousands of matched pairs is one
    call, and none is a difference of sums, which would lose the small hazards.
    """

    def __init__(self, time: Array, event: Array, strata: Array) -> None:
        sizes = np.bincount(strata)[strata]
        self.order = order = np.lexsort((time, strata, sizes))
        self.strata, time, places = strata[order], time[order], np.arange(len(time))
        first = np.append(True, np.diff(self.strata) != 0)
        self.last = np.append(first[1:], True)
        """Marks the last sample of each stratum."""
        ties = np.maximum.accumulate(places * (first | np.append(True, np.diff(time) != 0)))
        self.deaths = np.bincount(ties, event[order], len(time))
        """The number of events whose risk set starts at each place."""
        size, start, total = np.unique(sizes[order], return_index=True, return_counts=True)
        self._blocks = list(zip(size, start, start + total, strict=True))

    def running(self, A: Array, backward: bool = False, add: np.ufunc = np.add) -> Array:
        """Sum each row with all earlier rows of its stratum, or with all later ones."""
        result, step = np.empty(A.shape), -1 if backward else 1
        for size, start, stop in self._blocks:
            shape = (-1, size, *A.shape[1:])
            if A.size:
                block, into = A[start:stop].reshape(shape), result[start:stop].reshape(shape)
                add.accumulate(block[:, ::step], axis=1, out=into[:, ::step])
        return result

    def after(self, A: Array) -> Array:
        """Sum the rows of its stratum that follow each row."""
        result = np.roll(self.running(A, backward=True), -1, axis=0)
        result[self.last] = 0
        return result

    def before(self, A: Array) -> Array:
        """Sum the rows of its stratum that precede each row."""
        result = self.running(A)
        result[self.last] = 0
        return np.roll(result, 1, axis=0)

    def members(self, starts: Array) -> Array:
        """Mark, in a column for each, the risk sets that start at these places."""
        later = np.arange(len(self.order))[:, None] >= starts
        return later & (self.strata[:, None] == self.strata[starts])

    def unsorted(self, A: Array) -> Array:
        result = np.empty_like(A)
        result[self.order] = A
        return result
