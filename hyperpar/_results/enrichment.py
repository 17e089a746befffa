"""A group's share of the variance of all groups of columns, over its share of the columns.

Finucane et al. 2015, Nat Genet 47:1228.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hyperpar._model.terms.term import Term

_SPREAD = ("se", "lower", "upper")


def with_enrichment(
    table: pd.DataFrame, rows: Sequence[dict[str, float]], terms: Sequence[Term]
) -> pd.DataFrame:
    """Add `p` and the enrichment, if there are groups to compare. `rows` are the solution's."""
    sizes = np.array([term.kernel.p if term.heritable else None for term in terms], dtype=float)
    if (grouped := ~np.isnan(sizes)).sum() < 2:
        return table
    expected, total = sizes / sizes[grouped].sum(), table["h2"].to_numpy()[grouped].sum()
    part = table["h2"].to_numpy() / (total if total > 0 else np.nan)
    spread = {
        f"enrichment_{name}": np.array([row.get(f"part_{name}", np.nan) for row in rows]) / expected
        for name in _SPREAD
    }
    return table.assign(p=sizes, enrichment=part / expected, **spread)
