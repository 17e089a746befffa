"""PLINK 1 binary genotypes, streamed in blocks of variants."""

import copy
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from hyperpar._data.source import CodedSource, Source
from hyperpar._io.files import PathLike, existing, suffixed
from hyperpar._io.genotypes.bed import CODES, DOSAGES, decode, tally
from hyperpar._io.genotypes.plink_text import read_bim, read_fam
from hyperpar._io.tables.grid import Reading
from hyperpar._support.errors import InputError, count, examples
from hyperpar._support.types import Array

_MAGIC = b"\x6c\x1b\x01"
_ENDINGS = (".bed", ".bim", ".fam")


def read_plink(prefix: PathLike, *, maf: float | None = None) -> "Genotypes":
    """Open PREFIX.bed, .bim and .fam as an X. Genotypes are read only when they are used.

    A missing genotype counts as the variant's mean. `maf` drops the variants whose minor allele
    frequency among the analysed samples is lower.
    """
    path = Path(prefix).expanduser()
    if path.suffix in _ENDINGS and not suffixed(path, ".bed").exists():
        path = path.with_suffix("")
    return Genotypes(path).with_maf(maf)


def read(path: Path, reading: Reading) -> "Genotypes":
    return read_plink(path)


class Genotypes(CodedSource):
    """Counts of allele 1, samples by variants. `samples` and `variants` are the .fam and .bim."""

    fills_missing = True
    precision = np.float32
    stored = True

    def __init__(self, prefix: Path) -> None:
        self._files = [existing(suffixed(prefix, ending)).resolve() for ending in _ENDINGS]
        self.samples = read_fam(self._files[2])
        self.ids = self.samples.index
        self._stride = (len(self.samples) + 3) // 4
        variants = read_bim(self._files[1])
        self._hold(variants, np.arange(len(variants)), np.zeros(len(variants), dtype=bool))
        self._maf: float | None = None
        self._check_bed()

    def _hold(self, variants: pd.DataFrame, positions: Array, flipped: Array) -> None:
        self.variants, self._positions, self._flipped = variants, positions, flipped
        self.columns, self.shape = variants.index, (len(self.samples), len(variants))

    def with_maf(self, maf: float | None) -> "Genotypes":
        """The same files, without the variants of a lower minor allele frequency."""
        if maf is not None and not 0 <= maf <= 0.5:
            raise InputError(f"maf is a frequency from 0 to 0.5, got {maf}. For 1%, give 0.01.")
        filtered = copy.copy(self)
        filtered._maf, filtered.filter_reason = maf, f"with a minor allele frequency below {maf}"
        return filtered

    def _check_bed(self) -> None:
        bed, (n, p) = self._files[0], self.shape
        with bed.open("rb") as file:
            magic = file.read(3)
        if magic == b"\x6c\x1b\x00":
            raise InputError(
                f"{bed} is in PLINK's old sample-major layout. Convert it with plink --make-bed."
            )
        if magic != _MAGIC:
            raise InputError(
                f"{bed} does not start like a PLINK .bed file. Write it with plink --make-bed."
            )
        if (size := bed.stat().st_size) != (expected := 3 + p * self._stride):
            raise InputError(
                f"{bed} has {size:,} bytes, but {count(n, 'sample')} (.fam) and "
                f"{count(p, 'variant')} (.bim) take {expected:,}. One of the three files is cut "
                "short or belongs to another set. Filter with PLINK, not by editing these files."
            )
        # Unused bits of a variant's last byte are zero, so set ones betray lines lost from .fam.
        if n % 4 and _looks_like_a_sample(self._packed(self._positions[:500])[:, -1], n % 4):
            raise InputError(
                f"{bed} holds genotypes of more than the {count(n, 'sample')} in its .fam file. "
                "Restore the .fam file, and remove samples with plink --remove."
            )

    def _packed(self, positions: Array) -> Array:
        """The bytes of these variants, with one read for each run of neighbours."""
        packed = np.empty((len(positions), self._stride), dtype=np.uint8)
        starts = np.flatnonzero(np.diff(positions, prepend=-2) != 1)
        with self._files[0].open("rb") as file:
            for start, run in zip(starts, np.split(packed, starts[1:]), strict=False):
                file.seek(3 + int(positions[start]) * self._stride)
                if file.readinto(run.data) != run.size:
                    raise InputError(f"{self._files[0]} was cut short while it was being read.")
        return packed

    def levels(self, columns: slice) -> Array:
        return np.where(self._flipped[columns, None], 2 - DOSAGES, DOSAGES)

    def tally(self, rows: Array | slice, columns: slice) -> Array:
        return tally(self._packed(self._positions[columns]), np.arange(self.shape[0])[rows])

    def recode(self, rows: Array | slice, columns: slice, values: Array) -> Array:
        packed = self._packed(self._positions[columns])
        return decode(packed, np.arange(self.shape[0])[rows], values).T

    def keeps(self, means: Array) -> Array | None:
        if self._maf is None:
            return None
        return np.minimum(means, 2 - means) / 2 >= self._maf - 1e-7  # the limit itself is kept

    def take_columns(self, positions: Sequence[int] | Array) -> "Genotypes":
        taken, part = np.asarray(positions, dtype=np.intp), copy.copy(self)
        part._hold(self.variants.iloc[taken], self._positions[taken], self._flipped[taken])
        return part

    def by_chromosome(self) -> dict[str, "Genotypes"]:
        """One source per chromosome, in the order of the .bim: an X with a component for each."""
        codes, names = pd.factorize(self.variants["chromosome"])
        return {name: self.take_columns(np.flatnonzero(codes == k)) for k, name in enumerate(names)}

    def like(self, training: Source) -> "Genotypes":
        """Count the alleles that `training` counts: PLINK picks allele 1 anew for each file."""
        if not isinstance(training, Genotypes):
            return self
        alleles = ["allele1", "allele2"]
        ours = self.variants[alleles].to_numpy(dtype=object)
        theirs = training.variants[alleles].reindex(self.columns).fillna("0").to_numpy(dtype=object)
        straight, crossed = _compatible(ours, theirs), _compatible(ours[:, ::-1], theirs)
        if not (straight | crossed).all():
            clashes = self.columns[~(straight | crossed)]
            raise InputError(
                f"The new samples have other alleles than the training samples at "
                f"{count(len(clashes), 'variant')}: {examples(clashes)}. Put both sets on the "
                "same strand (plink --flip), or leave those variants out of the fit."
            )
        recoded, swapped = copy.copy(self), np.where(straight[:, None], ours, ours[:, ::-1])
        variants = self.variants.assign(allele1=swapped[:, 0], allele2=swapped[:, 1])
        recoded._hold(variants, self._positions, self._flipped ^ ~straight)
        return recoded

    def __repr__(self) -> str:
        n, p = self.shape
        return f"Genotypes({self._files[0].name}: {count(n, 'sample')}, {count(p, 'variant')})"


def _looks_like_a_sample(last_bytes: Array, slot: int) -> bool:
    """Whether the first unused slot varies like genotypes. Any constant filling is harmless."""
    return len(set(CODES[last_bytes, slot]) - {1}) > 1


def _compatible(ours: Array, theirs: Array) -> Array:
    """Whether pairs of alleles agree. PLINK writes "0" or "." for an allele that it never saw."""
    unseen = np.isin(ours, ["0", "."]) | np.isin(theirs, ["0", "."])
    clash = (ours == theirs[:, ::-1]) & (ours != theirs) & ~np.isin(ours, ["0", "."])
    return ((ours == theirs) | unseen).all(axis=1) & ~clash.any(axis=1)
