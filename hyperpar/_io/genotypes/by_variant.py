"""Text with a line per variant: PLINK's .traw, HapMap, and BIMBAM's two layouts."""

import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice, takewhile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hyperpar._data.genotypes import Genotypes
from hyperpar._io.files import Lines
from hyperpar._io.genotypes.dosages import checked_dosages, codes_for
from hyperpar._io.genotypes.letters import counted
from hyperpar._io.genotypes.samples import listed_samples, named_samples
from hyperpar._io.genotypes.spool import Spooled
from hyperpar._io.tables.cells import MISSING, clean, number
from hyperpar._io.tables.grid import Reading
from hyperpar._io.tables.records import COMMENTS, UNIT, Record, detect_separator, split
from hyperpar._support.errors import InputError, count, warn
from hyperpar._support.progress import progress
from hyperpar._support.types import Array

_TITLE_LINES, _LONGEST_TITLE = 30, 1000  # how far down a header is looked for; characters
_REMEMBERED = 10**5  # spellings of numbers: dosages of four digits have 20,001


@dataclass(frozen=True)
class Layout:
    start: str
    """A pattern for the words of the first line, in lower case and with a space between them."""
    about: str | None
    """A pattern for the headings of the columns before the samples. None if there is no header."""
    letters: bool

    def starts(self, line: str) -> bool:
        words = re.sub(r'[\s,;|"\x1f]+', " ", line[:_LONGEST_TITLE]).strip("# ").lower()
        return re.match(self.start, words) is not None


_TRAW = Layout(r"chr snp \S*m pos counted alt\b", r"chr|snp|x?cm|pos|counted|alt", False)
_HAPMAP = Layout(
    r"(rs|snp)\S* alleles? chr\w* pos",
    r"rs|rsid|snp|snpid|alleles?|chr|chrom|chromosome|pos|position|strand|assembly|center|"
    r"(prot|assay|panel)(lsid)?|qccode",
    True,
)
_BIMBAM_CALLS = Layout("ind ", "ind", True)
_BIMBAM = Layout(r"\S+ ([a-z<]\S* \S+|\S+ [a-z<]\S*) (-?[\d.]+|na|\?+)( |$)", None, False)
_BIMBAM_ENDINGS = re.compile(r"\.(geno|bimbam|mgt|mean\.genotype)(\.txt|\.csv)?(\.gz|\.bz2|\.xz)?$")
_SURELY_BIMBAM = Layout(r"\S+ ([acgt]) (?!\1)[acgt]( ([012](\.\d*)?|na)){10}", None, False)


def layout_of(path: Path, reading: Reading) -> Layout | None:
    """Recognise a format by its first lines, since their files end in .txt or in anything."""
    named = _BIMBAM_ENDINGS.search(path.name.lower())
    bare = _BIMBAM if named else _SURELY_BIMBAM
    head: list[str] = []
    with warnings.catch_warnings(action="ignore"):  # whoever reads the file warns of its encoding
        for line in islice(Lines(path, reading.encoding), _TITLE_LINES):
            head += [line] * bool(line.strip(" \t,;"))
            if len(line) > _LONGEST_TITLE and not line.startswith("##"):
                break
    counts_first = len(head) > 2 and all(line.strip().isdigit() for line in head[:2])
    for layout in (_TRAW, _HAPMAP, *[_BIMBAM_CALLS] * counts_first):
        if any(map(layout.starts, head)):
            return layout
    rows = [line for line in head if not line.startswith(COMMENTS)]
    return bare if rows and all(map(bare.starts, rows)) else None


def read(path: Path, reading: Reading, layout: Layout) -> Genotypes:
    return Spooled(path, partial(_TextScan, path.resolve(), reading, layout))


class _Numbers(dict[str, float]):
    """Each spelling is parsed once. No dosage has thousands, so a comma marks decimals."""

    def __init__(self, codes: frozenset[str]) -> None:
        self.codes = {*codes, "?", "??", *map(number, codes)} - {None}

    def __missing__(self, cell: str) -> float:
        text = clean(cell)
        value = number(text.replace(",", "."))
        if text in self.codes or value in self.codes:
            value = np.nan
        if value is None:
            raise KeyError(cell)
        if len(self) < _REMEMBERED:
            self[cell] = value
        return value


class _TextScan:
    def __init__(self, path: Path, reading: Reading, layout: Layout) -> None:
        self.path, self.reading, self.layout = path, reading, layout
        self.codes = codes_for(path, reading.missing)
        self.notes: list[str] = []
        self._numbers = _Numbers(self.codes)

    def __iter__(self) -> Iterator[tuple[Sequence[Any], Array]]:
        lines = Lines(self.path, self.reading.encoding)
        records = split(lines, detect_separator(lines), self.path)
        first = next((record for record in records if self._is_first(record)), None)
        if first is None:
            raise InputError(f"{self.path} mixes several separators. Export it again with one.")
        names, leading = self._header(first)
        width, done = leading + len(self.samples), 0.0
        with progress(f"Reading {self.path.name}", 1.0) as advance:
            for record in chain([first] * (not names), records):
                cells = record.text.split(UNIT)
                if len(cells) != width or record.is_comment:
                    if record.is_comment and len(cells) < width:
                        continue
                    self._check(record, cells, width)
                about = [clean(cell) for cell in cells[:leading]]
                yield self._variant(about, cells[leading:width], record.line)
                advance(lines.share_read - done)
                done = lines.share_read
        self.notes += lines.notes

    def _is_first(self, record: Record) -> bool:
        comment = record.is_comment and self.layout.about is None
        return record.width > 1 and not comment and self.layout.starts(record.text)

    def _header(self, first: Record) -> tuple[list[str], int]:
        """Set the samples. Return their names in the file, and how many columns precede them."""
        cells = first.cells()
        while not cells[-1]:
            cells.pop()
        if (about := self.layout.about) is None:
            n, sample = len(cells) - 3, self.reading.sample
            bare = pd.DataFrame(index=pd.RangeIndex(n))
            self.samples = bare if sample is None else listed_samples(sample, n, self.path)
            return [], 3
        words = (re.sub("[^a-z0-9]", "", cell.lower()) for cell in cells)
        leading = len(list(takewhile(partial(re.fullmatch, about), words)))
        if leading < {_TRAW: 6, _HAPMAP: 4}.get(self.layout, 1):
            raise InputError(
                f"Line {first.line} of {self.path} has the unknown heading {cells[leading]!r}. "
                "Restore the header that the file was written with."
            )
        self.samples = named_samples(cells[leading:], self.path)
        return cells[leading:], leading

    def _check(self, record: Record, cells: list[str], width: int) -> None:
        if len(cells) < width or any(map(clean, cells[width:])):
            raise InputError(
                f"Line {record.line} of {self.path} has {count(len(cells), 'cell')}, and the first "
                f"line has {width:,}. If the file is cut short, copy it again."
            )
        if record.is_comment:
            message = (
                f"Line {record.line} of {self.path} starts like a comment but holds a whole "
                "variant, and was read as one. Delete unwanted lines, or use --exclude."
            )
            self.notes.append(warn(message))

    def _variant(self, about: list[str], cells: list[str], line: int) -> tuple[Any, Array]:
        def place(i: int) -> str:
            name = self.samples.index[i]
            sample = repr(name) if isinstance(name, str) else f"number {i + 1}"
            return f"The sample {sample} in line {line} of {self.path}"

        chromosome, name, position, alleles = None, about[0], "0", about[1:3]
        if self.layout == _TRAW:
            chromosome, name, _, position, *alleles = about
        elif self.layout == _HAPMAP:
            chromosome, position, alleles = about[2], about[3], about[1].upper().split("/")
        if self.layout.letters:
            values, *alleles = counted(cells, [a for a in alleles if a != "N"], self.codes, place)
        else:
            values = checked_dosages(self._parsed(cells, place), place)
        return (chromosome, name, "0" if position in MISSING else position, *alleles), values

    def _parsed(self, cells: list[str], place: Any) -> Array:
        try:
            return np.fromiter(map(self._numbers.__getitem__, cells), np.float32, len(cells))
        except KeyError as error:
            raise InputError(
                f"{place(cells.index(error.args[0]))} has {error.args[0]!r}, which is no number. "
                "If it marks a missing call, name it with --missing (missing=...)."
            ) from None
