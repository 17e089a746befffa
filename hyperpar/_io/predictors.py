"""What is left of the data files once the named columns are taken out: X."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hyperpar._data.genotypes import Genotypes
from hyperpar._data.names import Names, distinct, loose
from hyperpar._io import roles
from hyperpar._io.collection import DataFile
from hyperpar._io.files import PathLike
from hyperpar._io.groups import read_groups, split, take_columns
from hyperpar._support.errors import InputError

_RAW_PEDIGREE = ["PAT", "MAT", "SEX", "PHENOTYPE"]  # what plink --recode A puts before genotypes


def predictors(
    parts: Sequence[DataFile],
    columns: roles.Roles,
    used: Sequence[str],
    drop: Sequence[str],
    maf: float | None,
    notes: list[str],
) -> list[Any]:
    """A block for each file, without the columns that are `used` in another role or dropped."""
    if maf is not None and not any(isinstance(part.content, Genotypes) for part in parts):
        raise InputError("--maf filters PLINK files (.bed), and none is given. Leave it out.")
    unmatched, blocks = set(drop), []
    for part in parts:
        block = part.content
        if isinstance(block, Genotypes):
            block = block.with_maf(maf)
        if block.columns is not None:
            names = Names(block.columns.tolist())
            dropped = {wanted: names.select(wanted) for wanted in drop}
            unmatched -= {wanted for wanted, found in dropped.items() if found}
            out = [name for found in dropped.values() for name in found]
            if part.is_table:
                out += columns.held_by(part, used)
                out += _RAW_PEDIGREE * (part.is_plink and names.names[:4] == _RAW_PEDIGREE)
            block = take_columns(block, np.flatnonzero(~block.columns.isin(out)))
        if part.is_table:
            roles.require_numbers(block, part)
            roles.screen_table(block, part, notes)
        blocks.append(block)
    id_names = {"fid"} | {loose(part.ids.name or "") for part in parts if part.ids is not None}
    for wanted in drop:
        if wanted in unmatched and loose(wanted) not in id_names and not columns.has(wanted):
            raise columns.missing(wanted)
    return blocks


def components(
    parts: Sequence[DataFile],
    blocks: Sequence[Any],
    groups: PathLike | None,
    by_chromosome: bool,
    notes: list[str],
) -> tuple[Any, dict[Any, int]]:
    """Return X, and the position of each component's file. A lone block has the name None."""
    pieces: dict[int, dict[str, Any]] = {}
    if groups is not None and by_chromosome:
        raise InputError("--groups and --by-chromosome both split the predictors. Choose one.")
    if groups is not None:
        tables = {k: block for k, block in enumerate(blocks) if block.columns is not None}
        if not tables:
            raise InputError("A kinship has no columns for --groups to split. Give one per group.")
        names = [name for block in tables.values() for name in block.columns.tolist()]
        membership = read_groups(groups, list(dict.fromkeys(names)), notes)
        pieces = {k: split(block, membership) for k, block in tables.items()}
    if by_chromosome:
        pieces = {k: b.by_chromosome() for k, b in enumerate(blocks) if isinstance(b, Genotypes)}
        if not pieces:
            raise InputError("--by-chromosome needs PLINK files. For a table, use --groups FILE.")
    if len(blocks) == 1 and not pieces:
        return blocks[0], {None: 0}
    entries = []
    for k, (part, block) in enumerate(zip(parts, blocks, strict=True)):
        prefix = f"{_title(part)}:" * (len(pieces) > 1)
        named = {prefix + name: piece for name, piece in pieces.get(k, {}).items()}
        entries += [(name, piece, k) for name, piece in (named or {_title(part): block}).items()]
    labels, contents, origins = zip(*entries, strict=True)
    keys = distinct(labels)
    return dict(zip(keys, contents, strict=True)), dict(zip(keys, origins, strict=True))


def _title(part: DataFile) -> str:
    """A component's name: the object's, or the file's without its endings."""
    name = part.path.name
    for ending in (".gz", ".bz2", ".xz", ".bin"):
        name = name.removesuffix(ending)
    return part.member or name.rpartition(".")[0] or name
