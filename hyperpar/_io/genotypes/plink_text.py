"""PLINK's two text files: the samples in .fam and the variants in .bim."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from hyperpar._data.names import distinct
from hyperpar._io.files import fields
from hyperpar._io.tables import identifiers as ids
from hyperpar._io.tables.cells import number
from hyperpar._io.tables.table import PLINK_MISSING
from hyperpar._support.errors import InputError, count

PEDIGREE = ["FID", "IID", "father", "mother"]
_BATCH = 5000  # lines held as Python strings, which take six times the room of the table
_SEXES = {"1": "male", "2": "female", "M": "male", "F": "female", "m": "male", "f": "female"}


def _rows(path: Path, least: int, layout: str) -> Iterator[list[str]]:
    width = 0
    for line, row in fields(path):
        if row[0].startswith("#") or (not width and "IID" in row[:2]):  # PLINK 2 writes headers
            continue
        if len(row) < least or (width and len(row) != width):
            raise InputError(
                f"Line {line} of {path} has {count(len(row), 'field')}, not "
                f"{width or least} ({layout}). If it is cut short, copy it again."
            )
        width = len(row)
        yield row
    if not width:
        raise InputError(f"{path} holds only empty lines. Copy it again.")


def read_columns(path: Path, least: int, layout: str) -> list[tuple[str, ...]]:
    """The columns of a whitespace-separated file with no header, as text."""
    return list(zip(*_rows(path, least, layout), strict=True))


def read_fam(path: Path) -> pd.DataFrame:
    """FID, IID, father, mother, sex, and the phenotypes: GEMMA allows more than one."""
    columns = read_columns(path, 6, "FID, IID, father, mother, sex, phenotype")
    table: dict[str, object] = dict(zip(PEDIGREE, map(list, columns), strict=False))
    table["sex"] = [_SEXES.get(code) for code in columns[4]]
    for name, texts in zip(ids.plink_names(len(columns) - 5), columns[5:], strict=True):
        table[name] = _phenotype(texts)
    return pd.DataFrame(table, index=ids.sample_index(ids.plink_ids(*columns[:2]), "IID", path))


def _phenotype(texts: tuple[str, ...]) -> list[object]:
    values = [np.nan if value == PLINK_MISSING else value for value in map(number, texts)]
    if None not in values:
        return list(values)
    return [text if value == value else None for text, value in zip(texts, values, strict=True)]


def read_bim(path: Path) -> pd.DataFrame:
    """Chromosome, position and alleles by variant name. Genotypes count `allele1`."""
    rows = _rows(path, 5, "chromosome, name, centimorgans, position, two alleles")
    batches = iter(lambda: list(islice(rows, _BATCH)), [])
    table = pd.concat([_variants(batch, path) for batch in batches])
    names = table.index
    if (unnamed := names.duplicated(keep=False) | (names == ".")).any():
        listed = names.to_numpy(dtype=object, copy=True)
        listed[unnamed] = [
            ":".join([chromosome, str(position), *sorted(alleles)])
            for chromosome, position, *alleles in table[unnamed].itertuples(index=False)
        ]
        table.index = pd.Index(distinct(list(listed)), name="variant")
    return table


def _variants(rows: list[list[str]], path: Path) -> pd.DataFrame:
    columns = list(zip(*rows, strict=True))
    # PLINK lets the centimorgans be left out, and ignores whatever follows the alleles.
    position, first, second = columns[2:5] if len(columns) == 5 else columns[3:6]
    try:
        base_pairs = np.array(position, dtype=float).astype(np.int64)
    except ValueError as error:
        raise InputError(
            f"{path} has a position that is no number ({error}). A .bim file has no header."
        ) from None
    table = {"chromosome": columns[0], "position": base_pairs, "allele1": first, "allele2": second}
    return pd.DataFrame(table, index=pd.Index(columns[1], name="variant"))
