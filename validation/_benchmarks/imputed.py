"""Files of imputed dosages, for the formats that keep them."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np

from validation._benchmarks import data

_UNCERTAIN = 0.1  # the share of calls that imputation leaves short of certainty


def _dosages(n: int, p: int, path: Path) -> Iterator[np.ndarray]:
    """Yield each variant's dosages, and then save the trait beside the file."""
    trait, rng = np.empty(n), np.random.default_rng(6)
    for block in data.genotypes(n, p, trait):
        doubt = rng.random(block.shape, np.float32)
        yield from block + (1 - block.astype(np.float32)) * doubt * (doubt < _UNCERTAIN)
    np.save(data.trait_file(path), trait)


@cache
def pgen(folder: Path, n: int, p: int) -> Path:
    from pgenlib import PgenWriter

    path = folder / f"imputed_{n}x{p}.pgen"
    with PgenWriter(bytes(path), n, variant_ct=p, dosage_present=True) as file:
        for dosages in _dosages(n, p, path):
            file.append_dosages(dosages)
    variants = "".join(f"1\t{j + 1}\tv{j}\tG\tA\n" for j in range(p))
    path.with_suffix(".pvar").write_text(f"#CHROM\tPOS\tID\tREF\tALT\n{variants}")
    path.with_suffix(".psam").write_text("#IID\n" + "".join(f"s{i}\n" for i in range(n)))
    return path


@cache
def bgen(folder: Path, n: int, p: int) -> Path:
    """With eight bits to a probability, as UK Biobank's files have."""
    from bgen import BgenWriter

    path = folder / f"imputed_{n}x{p}.bgen"
    with BgenWriter(path, n, [f"s{i}" for i in range(n)]) as file:
        for j, dosages in enumerate(_dosages(n, p, path)):
            probabilities = np.maximum(1 - np.abs(dosages[:, None] - np.arange(3.0)), 0)
            file.add_variant(f"v{j}", f"v{j}", "1", j + 1, ["G", "A"], probabilities)
    return path
