"""VCF and BCF through cyvcf2: a sample's dosage where it has one, and else its call."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hyperpar._data.genotypes import Genotypes
from hyperpar._io.files import reading_as
from hyperpar._io.genotypes.dosages import checked_dosages, codes_for
from hyperpar._io.genotypes.libraries import library
from hyperpar._io.genotypes.samples import named_samples
from hyperpar._io.genotypes.spool import Spooled
from hyperpar._io.genotypes.variants import against_reference
from hyperpar._io.tables.cells import number
from hyperpar._io.tables.grid import Reading
from hyperpar._support.errors import InputError, count
from hyperpar._support.types import Array

_NO_CALL, _NO_COPY = (
    -1,
    -2,
)  # cyvcf2's codes for "." and for the place of a copy that a sample lacks
_BGZF_HEAD = 14  # bytes, up to the subfield "BC" that tells BGZF from plain gzip
_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")  # SAM, 4.1.2
_SUM_ROUNDING = 0.05  # of probabilities with two digits; Phred-scaled ones sum to far more


def read(path: Path, reading: Reading) -> Genotypes:
    return Spooled(path, partial(_VcfScan, path.resolve(), reading.missing))


class _VcfScan:
    def __init__(self, path: Path, missing: Sequence[str]) -> None:
        self.path = path
        self.codes = [x for x in map(number, codes_for(path, missing)) if x is not None]
        self.notes: list[str] = []
        self.seen = Counter[str]()

    def __iter__(self) -> Iterator[tuple[Sequence[Any], Array]]:
        cyvcf2 = library("cyvcf2", self.path)
        _require_end(self.path)
        with reading_as(self.path, "VCF or BCF"), closing(cyvcf2.VCF(str(self.path))) as file:
            self.samples = named_samples(file.samples, self.path)
            for record in file:
                if not record.CHROM:  # an empty line, whose alleles cyvcf2 would crash on
                    continue
                dosages = self._dosages(record)
                alleles = against_reference([record.REF, *record.ALT])
                yield (record.CHROM, record.ID or ".", record.POS, *alleles), dosages
        sentences = {
            "DS": "Took the dosages (DS) of {} in {}.",
            "HDS": "Took the dosages (HDS) of {} in {}.",
            "GP": "Took dosages from the probabilities (GP) of {} in {}.",
            "ploidy": "{} of {} had calls that are not diploid. They were scaled to 0 to 2.",
            "FILTER": "Kept {} that failed a FILTER in {}.",
        }
        self.notes += [
            sentences[key].format(count(times, "variant"), self.path.name)
            for key, times in self.seen.items()
            if times
        ]

    def _dosages(self, record: Any) -> Array:
        def place(i: int) -> str:
            where = f"{record.CHROM}:{record.POS} of {self.path}"
            return f"The sample {self.samples.index[i]!r} at {where}"

        fields, n = record.FORMAT, len(self.samples)
        if not {"GT", "DS", "HDS", "GP"}.intersection(fields):
            raise InputError(
                f"{self.path} has no GT, DS, HDS or GP at {record.CHROM}:{record.POS}. If it is "
                "cut short, copy it again; if it has only likelihoods, call the genotypes first."
            )
        copies, ploidy = _called(record) if "GT" in fields else (np.full(n, np.nan), np.full(n, 2))
        if field := next((name for name in ("DS", "HDS", "GP") if name in fields), None):
            values = np.asarray(record.format(field), dtype=np.float32).reshape(n, -1)
            values = np.where(np.isin(values, self.codes), np.nan, values) if self.codes else values
            expected = _expected(values, len(record.ALT)) if field == "GP" else _sums(values)
            ploidy = _ploidy_of_dosages(record.CHROM, ploidy, np.isnan(copies), expected)
            copies = np.where(np.isnan(expected), copies, expected)
            self.seen[field] += not np.isnan(expected).all()
        self.seen["FILTER"] += record.FILTER is not None
        self.seen["ploidy"] += bool(((ploidy != 2) & ~np.isnan(copies)).any())
        return checked_dosages(2 * copies / ploidy, place)


def _require_end(path: Path) -> None:
    """htslib only logs the lack of the empty block with which every BGZF file ends."""
    with path.open("rb") as file:
        head = file.read(_BGZF_HEAD)
        file.seek(max(path.stat().st_size - len(_BGZF_END), 0))
        if head[:4] + head[12:] == b"\x1f\x8b\x08\x04BC" and file.read() != _BGZF_END:
            raise InputError(f"{path} is cut short: it lacks its end mark. Copy it again.")


def _called(record: Any) -> tuple[Array, Array]:
    """The copies of other alleles than the reference, and each sample's ploidy."""
    alleles = np.ascontiguousarray(record.genotype.array()[:, :-1].T)
    copies, ploidy = (alleles > 0).sum(axis=0), (alleles != _NO_COPY).sum(axis=0)
    missing = (alleles == _NO_CALL).any(axis=0) | (ploidy == 0)
    return np.where(missing, np.nan, copies), np.maximum(ploidy, 1)


def _ploidy_of_dosages(chromosome: str, ploidy: Array, uncalled: Array, dosages: Array) -> Array:
    """A lone "." for GT is a haploid sample to PLINK, and any missing call to other writers."""
    lone = uncalled & (ploidy == 1)
    sexed = chromosome.upper().removeprefix("CHR") in ("X", "Y", "M", "MT")
    haploid = (sexed or (ploidy[~uncalled] == 1).any()) and not (dosages[lone] > 1).any()
    return ploidy if haploid else np.where(lone, 2, ploidy)


def _sums(values: Array) -> Array:
    """Over the ALT alleles or the haplotypes, of which a sample may have fewer than others."""
    return np.where(np.isnan(values[:, 0]), np.nan, np.nansum(values, axis=1))


def _expected(probabilities: Array, alternatives: int) -> Array:
    """The expected copies of ALT alleles, or NaN where the values are no probabilities."""
    given = (~np.isnan(probabilities)).sum(axis=1)
    probabilities = np.nan_to_num(probabilities)
    total, expected = probabilities.sum(axis=1), np.full(len(given), np.nan)
    alleles = range(max(alternatives, 1) + 1)
    haploid = [a > 0 for a in alleles]
    diploid = [(a > 0) + (b > 0) for b in alleles for a in range(b + 1)]  # the order of VCF 4.3
    for copies in (haploid, diploid):
        if (own := (given == len(copies)) & (np.abs(total - 1) < _SUM_ROUNDING)).any():
            expected[own] = probabilities[own, : len(copies)] @ np.array(copies) / total[own]
    return expected
