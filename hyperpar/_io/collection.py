"""Open the files of one analysis, and settle how their samples correspond."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from hyperpar._data.names import not_found
from hyperpar._io.files import PathLike
from hyperpar._io.formats import locate, read_grid
from hyperpar._io.genotypes.plink_text import PEDIGREE, read_fam
from hyperpar._io.grm import read_grm
from hyperpar._io.tables import identifiers as ids
from hyperpar._io.tables.grid import Grid, Reading
from hyperpar._io.tables.table import by_columns, by_rows
from hyperpar._support.errors import InputError, count, examples, warn


@dataclass
class DataFile:
    """One file's content: a Grid until its IDs are settled, then a DataFrame; a Source; a Gram."""

    path: Path
    member: str | None
    content: Any
    is_plink: bool = False
    is_covar: bool = False
    """Whether all its columns are covariates."""

    def __str__(self) -> str:
        return str(self.path) if self.member is None else f"{self.path}:{self.member}"

    @property
    def is_table(self) -> bool:
        return isinstance(self.content, pd.DataFrame)

    @property
    def ids(self) -> Any:
        index = self.content.index if self.is_table else getattr(self.content, "ids", None)
        return None if isinstance(index, pd.RangeIndex) else index


def open_data(name: PathLike, reading: Reading, kinship_ids: PathLike | None) -> DataFile:
    path, form, reading = locate(name, reading)
    if form.kind == "kinship" and kinship_ids is not None:
        return open_kinship(path, kinship_ids)
    content = read_grid(path, reading)[1] if form.kind == "table" else form.read(path, reading)
    return DataFile(path, reading.object, content)


def open_kinship(name: PathLike, kinship_ids: PathLike | None) -> DataFile:
    gram = read_grm(name, ids=kinship_ids)
    path, _, reading = locate(name, Reading(), kind="kinship")
    return DataFile(path, reading.object, gram)


def settle(
    data: list[DataFile],
    pheno: Sequence[PathLike],
    reading: Reading,
    taken: Collection[str],
    *,
    covar: Sequence[PathLike] = (),
    drop: Collection[str] = (),
    must_have_id: bool = True,
) -> tuple[list[DataFile], list[str]]:
    """Turn every grid into a table with IDs. Return those of `pheno` and `covar`, and notes."""
    notes: list[str] = []
    plain = replace(reading, transpose=False, object=None, header=None)
    phenotypes = [_open_phenotypes(name, plain) for name in pheno]
    phenotypes += [replace(_open_phenotypes(name, plain), is_covar=True) for name in covar]
    grids = [part for part in data + phenotypes if isinstance(part.content, Grid)]
    taken = [*taken, *(name for name in drop if _repeats(grids, name))]
    wanted = reading.id or _shared_id_name(grids, taken)
    had_columns = [name for part in grids for name in part.content.names]
    where = " or ".join(map(str, grids)) or "these files"
    found = False
    for position, part in enumerate(data + phenotypes):
        if isinstance(part.content, Grid):
            known = _ids_elsewhere(part, data + phenotypes, taken)
            if position >= len(data):
                _recover_first_row(part, plain, known)
            transpose = reading.transpose and position < len(data)
            found |= _tabulate(part, wanted, transpose, taken, known, notes)
    if must_have_id and reading.id is not None and grids and not found:
        raise not_found(reading.id, had_columns, where)
    _correspond(data + phenotypes, reading.transpose, notes)
    return phenotypes, notes


def _open_phenotypes(name: PathLike, reading: Reading) -> DataFile:
    path, _, located = locate(name, reading)
    if path.suffix == ".fam":
        return DataFile(path, None, read_fam(path).drop(columns=PEDIGREE), is_plink=True)
    return DataFile(path, located.object, read_grid(name, reading)[1])


def _repeats(parts: list[DataFile], name: str) -> bool:
    """A dropped column may still serve for IDs, but not if its values repeat."""
    columns = ((part.content, ids.position_of(part.content, name)) for part in parts)
    return any(j is not None and not ids.is_distinct(grid.text(j)) for grid, j in columns)


def _shared_id_name(parts: list[DataFile], taken: Collection[str]) -> str | None:
    """A column that all headers have, and that leads one of them, is what they are joined by."""
    grids: list[Grid] = [part.content for part in parts if part.content.has_header]
    if len(grids) < 2:
        return None
    for grid in grids:
        guess = ids.guess_id_column(grid, taken)
        name = grid.names[guess or 0]
        columns = [ids.position_of(other, name) for other in grids]
        if name and ids.is_free(name, taken) and name.upper() != "FID" and None not in columns:
            texts = grid.text(guess or 0)
            if guess is not None or (ids.is_distinct(texts) and all(map(str.isdigit, texts))):
                return name
    return None


def _ids_elsewhere(part: DataFile, parts: list[DataFile], taken: Collection[str]) -> set[str]:
    """The sample IDs of the first other file that shows any."""
    for other in parts:
        if other.ids is not None:
            return set(other.ids)
        if other is not part and isinstance(other.content, Grid):
            column = ids.guess_id_column(other.content, taken)
            if column is not None:
                return set(other.content.text(column))
    return set()


def _recover_first_row(part: DataFile, reading: Reading, known: set[str]) -> None:
    """What was taken for a header is a row of data if it holds one of the samples' IDs."""
    grid = part.content
    for j in {0, 1} & set(grid.spelled):
        if grid.has_header and grid.names[j] in known and ids.mostly_among(grid.text(j), known):
            reading = replace(reading, header=False, object=part.member)
            part.content = read_grid(part.path, reading)[1]


def _tabulate(
    part: DataFile,
    wanted: str | None,
    transpose: bool,
    taken: Collection[str],
    known: set[str],
    notes: list[str],
) -> bool:
    """Replace the part's grid by its table. Return whether it has the column `wanted`."""
    grid = part.content
    if not transpose:
        stem = part.path.name.partition(".")[0] if part.is_covar else "phenotype"
        ids.name_plink_columns(grid, part.path, known, stem)
    named = column = None if wanted is None else ids.position_of(grid, wanted)
    if transpose:
        table = by_columns(grid, part.path, column)
    else:
        if column is None:
            column = ids.guess_id_column(grid, taken)
        if column is None and ids.leads_with(grid, known) and ids.is_free(grid.names[0], taken):
            column = 0
        if column is not None and named is None and grid.names[column] not in ("", "IID"):
            notes.append(f"Took the sample IDs from the column {grid.names[column]!r} of {part}.")
        table = by_rows(grid, part.path, column, known)
    part.content, part.is_plink = table.frame, table.is_plink
    notes += table.notes
    return named is not None


def _correspond(parts: list[DataFile], transposed: bool, notes: list[str]) -> None:
    """Check that the files share samples. One without IDs takes those of the first with any."""
    leader = next((part for part in parts if part.ids is not None), parts[0])
    others = [part for part in parts if part is not leader]
    for part in others:
        if part.ids is None or not part.ids.isin(leader.ids).any():
            _refuse_sideways(part, leader, transposed)
            _refuse_sideways(leader, part, transposed)
        if part.ids is None:
            notes.append(_by_position(part, leader))
        else:
            _require_overlap(part, leader)


def _refuse_sideways(table: DataFile, other: DataFile, transposed: bool) -> None:
    if table.is_table and other.ids is not None:
        names = table.content.columns
        if ids.mostly_among(names, other.ids):
            shared = examples(names[names.isin(other.ids)], 3)
            raise InputError(
                f"The sample IDs of {other} ({shared}) name the columns of {table}, not its rows. "
                f"{'Leave out' if transposed else 'Use'} --transpose (transpose=True)."
            )


def _require_overlap(part: DataFile, leader: DataFile) -> None:
    if not part.ids.isin(leader.ids).any():
        raise InputError(
            f"The files have no sample ID in common: {leader} has {examples(leader.ids, 3)}, and "
            f"{part} has {examples(part.ids, 3)}. IDs are compared as text, so 007 is not 7 and "
            "s1 is not S1. If the IDs are in another column, name it with --id (id=...)."
        )
    if {ids.first_row_number(part.ids), ids.first_row_number(leader.ids)} == {0, 1}:
        raise InputError(
            f"{leader} and {part} have row numbers in place of IDs, counted from 0 in one and "
            "from 1 in the other. Give both a column of sample IDs, or save both without one."
        )


def _by_position(part: DataFile, leader: DataFile) -> str:
    n, expected = part.content.shape[0], leader.content.shape[0]
    remedy = (
        "Give each file a column of sample IDs (--id)."
        if part.is_table
        else "List its samples in a file, such as the .fam file, with --kinship-ids."
    )
    if n != expected:
        raise InputError(
            f"{part} has {count(n, 'sample')} and no sample IDs, and {leader} has {expected:,}, "
            f"so their rows cannot be paired. {remedy} If samples are in columns, use --transpose."
        )
    if leader.ids is not None:
        setattr(part.content, "index" if part.is_table else "ids", leader.ids)
    message = f"{part} has no sample IDs, so its rows were paired in order with those of {leader}."
    if part.path == leader.path:  # objects saved together are in one order
        return message
    return warn(f"{message} If the orders differ, the result is wrong. {remedy}")
