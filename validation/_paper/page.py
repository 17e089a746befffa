"""Write self-contained HTML pages and CSV tables, each whole or not at all."""

import math
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

import hyperpar as hp
from validation._drafts import replacing
from validation._replicates import FORMAT, VERSION


def write_page(template: Path, target: Path, table: pd.DataFrame, **values: Any) -> None:
    """Fill a template that extends page.html, for a table of replicates. All values are escaped."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader([template.parent, Path(__file__).parent]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["number"] = number
    makers = table.drop_duplicates(["setting", "replicate"])[VERSION].value_counts(sort=False)
    page = environment.get_template(template.name).render(
        version=hp.__version__, makers=makers.to_dict(), **values
    )
    _replace(target, page)


def write_table(table: pd.DataFrame, target: Path) -> None:
    versioned = table.assign(format=FORMAT)
    _replace(target, versioned.to_csv(index=False, lineterminator="\n"))


def number(value: float | None, digits: int = 3) -> str:
    """Round for reading: 0.0123, 1,230, 1.23e+07, ∞, or nothing for a missing value."""
    if value is None or math.isnan(value):
        return ""
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.0f}" if 10**digits <= abs(rounded) < 1e7 else f"{rounded:.{digits}g}"


def _replace(target: Path, text: str) -> None:
    with replacing(target) as draft:
        draft.write_text(text, encoding="utf-8", errors="replace")
