"""Numbers with thousands marks, where they have only one reading."""

import re
from typing import Any

import numpy as np
import pandas as pd

from hyperpar._io.tables.cells import OTHER_MARK, SPACING_MARKS, grouped
from hyperpar._io.tables.grid import Grid, Words


def decimal_shown(cells: Any) -> str | None:
    """The decimal mark of an Arrow array of text, if a cell has both marks, as 4,720.1 has."""
    import pyarrow.compute as pc

    shown = [
        decimal
        for decimal, mark in OTHER_MARK.items()
        if pc.any(
            pc.match_substring_regex(cells, f"[0-9][{mark}][0-9]{{3}}[{decimal}][0-9]+\\s*$")
        ).as_py()
    ]
    return shown[0] if len(shown) == 1 else None


def read_grouped(grid: Grid, decimal: str, is_certain: bool) -> None:
    """Turn the grid's words that are such numbers into numbers.

    1,234 is one of them only if the decimal mark `is_certain`, or another cell shows the habit.
    """
    mark = OTHER_MARK[decimal]
    codes, texts = pd.factorize(grid.words.texts)
    is_grouped = re.compile(grouped(decimal)).fullmatch
    is_doubtful = re.compile(f"[-+]?[0-9]+[{mark}][0-9]{{3}}").fullmatch
    found = {text for text in texts if is_grouped(text)}
    doubtful = set(filter(is_doubtful, found))
    if not is_certain and not any(mark in text for text in found - doubtful):
        found -= doubtful
    if not found:
        return
    plain = str.maketrans(decimal, ".", mark + SPACING_MARKS)
    numbers = np.array([float(t.translate(plain)) if t in found else np.nan for t in texts])[codes]
    hit = ~np.isnan(numbers)
    grid.values[grid.words.rows[hit], grid.words.columns[hit]] = numbers[hit]
    grid.words = Words(*(part[~hit] for part in grid.words))
