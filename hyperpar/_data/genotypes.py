"""What all genotype formats share: samples, variants, alleles and filters."""

import copy
from abc import abstractmethod
from collections.abc import Sequence
from typing import Self

import numpy as np
import pandas as pd

from hyperpar._data.source import Source
from hyperpar._support.errors import InputError, count, examples
from hyperpar._support.types import Array

_MAF_ROUNDING = 1e-7  # keeps a variant exactly at the limit, however its mean was rounded


class Genotypes(Source):
    """Counts of allele 1, samples by variants. A format supplies the two tables and `dosages`.

    `samples` is indexed by ID, and its columns can serve as response or covariates. `variants` is
    indexed by distinct names, and has the columns chromosome, allele1 and allele2.
    """

    fills_missing = True
    precision = np.float32
    stored = True
    samples_suffix: str | None = None
    """The ending of the file that lists the samples, if it is not the file of genotypes."""
    _maf: float | None = None

    def __init__(self, samples: pd.DataFrame, variants: pd.DataFrame) -> None:
        self.samples, self.ids = samples, samples.index
        self._hold(variants, np.arange(len(variants)), np.zeros(len(variants), dtype=bool))

    def _hold(self, variants: pd.DataFrame, positions: Array, flipped: Array) -> None:
        self.variants, self._positions, self._flipped = variants, positions, flipped
        self.columns, self.shape = variants.index, (len(self.samples), len(variants))

    @abstractmethod
    def dosages(self, rows: Array | slice, positions: Array) -> Array:
        """Return the copies of the file's allele 1, or NaN, at these positions in the file."""

    def read(self, rows: Array | slice, columns: slice) -> Array:
        block, flipped = self.dosages(rows, self._positions[columns]), self._flipped[columns]
        return np.where(flipped, 2 - block, block) if flipped.any() else block

    @property
    def alleles(self) -> pd.DataFrame:
        return self.variants[["allele1", "allele2"]]

    def with_maf(self, maf: float | None) -> Self:
        """The same files, without the variants of a lower minor allele frequency."""
        if maf is not None and not 0 <= maf <= 0.5:
            raise InputError(f"maf is a frequency from 0 to 0.5, got {maf}. For 1%, give 0.01.")
        filtered = copy.copy(self)
        filtered._maf, filtered.filter_reason = maf, f"with a minor allele frequency below {maf}"
        return filtered

    def keeps(self, means: Array) -> Array | None:
        if self._maf is None:
            return None
        return np.minimum(means, 2 - means) / 2 >= self._maf - _MAF_ROUNDING

    def take_columns(self, positions: Sequence[int] | Array) -> Self:
        taken, part = np.asarray(positions, dtype=np.intp), copy.copy(self)
        part._hold(self.variants.iloc[taken], self._positions[taken], self._flipped[taken])
        return part

    def by_chromosome(self) -> dict[str, Self]:
        """One source per chromosome, in the variants' order: an X with a component for each."""
        codes, names = pd.factorize(self.variants["chromosome"])
        return {name: self.take_columns(np.flatnonzero(codes == k)) for k, name in enumerate(names)}

    def like(self, alleles: pd.DataFrame | None) -> Self:
        """Count `allele1` of the training data: PLINK picks allele 1 anew for each file."""
        if alleles is None:
            return self
        ours = self.alleles.to_numpy(dtype=object)
        theirs = alleles.reindex(self.columns).fillna("0").to_numpy(dtype=object)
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


def _compatible(ours: Array, theirs: Array) -> Array:
    """Whether pairs of alleles agree. PLINK writes "0" or "." for an allele that it never saw."""
    unseen = np.isin(ours, ["0", "."]) | np.isin(theirs, ["0", "."])
    clash = (ours == theirs[:, ::-1]) & (ours != theirs) & ~np.isin(ours, ["0", "."])
    return ((ours == theirs) | unseen).all(axis=1) & ~clash.any(axis=1)
