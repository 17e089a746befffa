"""Products with two-bit genotypes by table lookup, compiled by numba.

A byte holds four genotypes of the axis that is summed over. All sums of their four vectors are
tabulated, so that a byte costs one addition of a row (the method of the Four Russians: Arlazarov,
Dinic, Kronrod and Faradzev, 1970). Vectors come in panels of 16, and a row is a cache line.

Nothing here checks an index: `packed.py` makes every array, with the room that is described there.
"""

from typing import Any

import numba
import numpy as np

from hyperpar._io.genotypes.lanes import combine, lowest_bit, word
from hyperpar._support.types import Array

WORD = 32
"""The genotypes in eight bytes, whose eight tables are used together."""
LINE = 8
"""The words in a cache line."""
TABLE = 256 + 9
"""Rows per table. The excess spreads the tables' commonest rows over the cache's sets."""

_LOW_BITS = 0x5555555555555555
_HALVES = 0x3333333333333333, 0x0F0F0F0F0F0F0F0F, 0x00FF00FF00FF00FF, 0x0000FFFF0000FFFF, 0xFFFFFFFF


def _cached(function: Any) -> Any:
    try:
        return numba.njit(nogil=True, cache=True)(function)
    except RuntimeError:  # neither the package nor the user's cache folder can be written
        return numba.njit(nogil=True)(function)


@numba.njit
def _tabulate(tables: Array, vectors: Array, first: int, values: Array, at: int) -> None:
    """Row b of table t sums, over the four codes in the byte b, a code's value times a vector.

    Genotype g of the word has vectors[first + g] and values[at + g], a value per code that occurs.
    """
    last = values.shape[1] - 1
    for t in range(8):
        g, v, zero = at + 4 * t, first + 4 * t, TABLE - 1
        for a in range(last + 1):
            one = t * TABLE + 64 * a
            combine(tables, one, zero, values[g + 3, a], vectors, (v + 3,))
            for b in range(last, -1, -1):  # downwards, since code 0 overwrites the partial sum
                two = one + 16 * b
                combine(tables, two, one, values[g + 2, b], vectors, (v + 2,))
                for c in range(last, -1, -1):
                    three = two + 4 * c
                    combine(tables, three, two, values[g + 1, c], vectors, (v + 1,))
                    for d in range(last, -1, -1):
                        combine(tables, three + d, three, values[g, d], vectors, (v,))


@numba.njit
def _look_up(out: Array, first: int, tables: Array, words: Array) -> None:
    """Add to out[first + i] the row of each table that its byte of words[i] names."""
    for i in range(len(words)):
        w = words[i]
        rows = (
            w & 255,
            (w >> 8 & 255) + TABLE,
            (w >> 16 & 255) + 2 * TABLE,
            (w >> 24 & 255) + 3 * TABLE,
            (w >> 32 & 255) + 4 * TABLE,
            (w >> 40 & 255) + 5 * TABLE,
            (w >> 48 & 255) + 6 * TABLE,
            (w >> 56 & 255) + 7 * TABLE,
        )
        combine(out, first + i, first + i, 1.0, tables, rows)


@_cached
def sum_samples(
    out: Array, packed: Array, stride: int, rare: Array, fill: Array, vectors: Array, tables: Array
) -> None:
    """out[:, j] += sum over samples i of x[j, i] vectors[:, i], for each panel.

    x counts allele 1 where rare[j] is -1 and allele 2 where it is 0, and is fill[j] if missing.
    Missing calls are added one by one, which leaves tables of 81 rows.
    """
    m, (panels, height, _), n = len(fill), out.shape, vectors.shape[1]
    counts = np.empty((WORD, 3), np.float32)
    for g in range(WORD):
        counts[g, 0], counts[g, 1], counts[g, 2] = 0, 1, 2
    tile = np.empty((LINE, m + LINE), np.int64)
    gaps, places = np.empty(LINE * m + 1, np.int64), np.empty(LINE * m + 1, np.int64)
    for start in range(0, n // WORD, LINE):
        found = 0
        for j in range(m):
            for t in range(LINE):
                w = word(packed, j * stride + 8 * (start + t))
                low, high = w & _LOW_BITS, w >> 1 & _LOW_BITS
                tile[t, j] = high & ~low | ((low ^ rare[j]) & (high ^ rare[j]) & _LOW_BITS) << 1
                gaps[found], places[found] = low & ~high, LINE * j + t
                found += low & ~high != 0
        for entry in range(found):
            bits, j = gaps[entry], places[entry] // LINE
            while bits:
                i = WORD * (start + places[entry] % LINE) + (lowest_bit(bits) >> 1)
                for panel in range(panels):
                    row = panel * height + j
                    combine(out, row, row, fill[j], vectors, (panel * n + i,))
                bits &= bits - 1
        for panel in range(panels):
            for t in range(LINE):
                _tabulate(tables, vectors, panel * n + WORD * (start + t), counts, np.intp(0))
                _look_up(out, panel * height, tables, tile[t, :m])


@numba.njit
def _transpose(tile: Array) -> None:
    """Each column is WORD x WORD genotypes. Swap ever larger corners (Warren, 2012, 7-3)."""
    for stage in range(5):
        apart, mask = 1 << stage, _HALVES[stage]
        for g in range(WORD):
            if not g & apart:
                upper, lower, shift = tile[g], tile[g + apart], 2 * apart
                for t in range(len(upper)):
                    swapped = (upper[t] >> shift ^ lower[t]) & mask
                    upper[t] ^= swapped << shift
                    lower[t] ^= swapped


@_cached
def sum_variants(
    out: Array, packed: Array, stride: int, values: Array, vectors: Array, tables: Array
) -> None:
    """out[:, band, g, t] += sum over variants j of values[j, code of sample i] vectors[:, j].

    Sample i is genotype g of word t in its band of words.
    """
    (panels, bands, _, words, _), height = out.shape, vectors.shape[1]
    flat = np.empty(WORD * words, np.int64)
    tile = flat.reshape((WORD, words))
    for band in range(bands):
        for start in range(0, len(values), WORD):
            for g in range(WORD):
                for t in range(words):
                    tile[g, t] = word(packed, (start + g) * stride + 8 * (band * words + t))
            _transpose(tile)
            for panel in range(panels):
                _tabulate(tables, vectors, panel * height + start, values, start)
                _look_up(out, (panel * bands + band) * WORD * words, tables, flat)
