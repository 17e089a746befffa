"""The seeded data of the benchmarks. Files are written a block at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

_BLOCK = 2**22  # cells
_CODES = np.array([3, 2, 0], np.uint8)  # in a .bed file, for 0, 1 and 2 copies of allele 1
_MISSING = 0.01
CHROMOSOMES = 22


def matrix(n: int, p: int, family: str = "gaussian") -> tuple[np.ndarray, np.ndarray]:
    """A raw X, whose columns have their own means and scales, and a response to it."""
    rng = np.random.default_rng(1)
    X = rng.standard_normal((n, p))
    eta = X @ rng.standard_normal(p) / np.sqrt(p)
    X *= rng.uniform(0.5, 2, p)
    X += rng.standard_normal(p)
    if family == "poisson":
        return X, rng.poisson(np.exp(1 + eta))
    if family == "cox":
        event, end = rng.exponential(np.exp(-eta)), rng.exponential(2, n)
        return X, np.column_stack([np.minimum(event, end), event <= end])
    if family == "binomial":
        return X, (2 * eta + rng.logistic(size=n) > 0).astype(int)
    return X, eta + rng.standard_normal(n)


@dataclass(frozen=True)
class Cohort:
    """PLINK files, and a table with the columns FID, IID and the trait."""

    prefix: Path
    phenotypes: Path
    trait: str

    def response(self) -> pd.Series:
        return pd.read_csv(self.phenotypes, sep="\t", index_col="IID")[self.trait]


def mouse(data: Path) -> Cohort:
    return Cohort(data / "mouse" / "mouse_hs1940", data / "mouse" / "phenotypes.tsv", "cd8")


def genotypes(n: int, p: int, trait: np.ndarray) -> Iterator[np.ndarray]:
    """Yield blocks of unlinked variants by unrelated samples, and make the trait, with h2 = 0.5."""
    rng = np.random.default_rng(2)
    trait[:] = rng.standard_normal(n)
    for start in range(0, p, width := max(_BLOCK // n, 1)):
        size = min(width, p - start)
        cut = rng.integers(13, 129, (size, 1), dtype=np.uint8)
        draws = np.frombuffer(rng.bytes(2 * size * n), np.uint8).reshape(2, size, n) < cut
        block, share = draws[0].view(np.uint8) + draws[1], cut[:, 0] / 256
        effects = rng.standard_normal(size) / np.sqrt(2 * share * (1 - share) * p)
        trait += effects.astype(np.float32) @ block.astype(np.float32) - 2 * share @ effects
        yield block


def cohort(folder: Path, n: int, p: int) -> Cohort:
    """PLINK files with 1% of the calls missing."""
    made = Cohort(folder / f"plink_{n}x{p}", folder / f"plink_{n}x{p}.tsv", "trait")
    if made.phenotypes.exists():
        return made
    trait, ids, rng = np.empty(n), [f"s{i}" for i in range(n)], np.random.default_rng(5)
    with made.prefix.with_suffix(".bed").open("wb") as file:
        file.write(b"\x6c\x1b\x01")
        for block in genotypes(n, p, trait):
            calls = _CODES.take(block)
            calls.ravel()[rng.choice(calls.size, int(_MISSING * calls.size), replace=False)] = 1
            codes = np.pad(calls, ((0, 0), (0, -n % 4))).view("<u4")
            file.write((codes | codes >> 6 | codes >> 12 | codes >> 18).astype(np.uint8).tobytes())
    variants = (f"{1 + CHROMOSOMES * j // p}\tv{j}\t0\t{j + 1}\tA\tG\n" for j in range(p))
    made.prefix.with_suffix(".bim").write_text("".join(variants))
    made.prefix.with_suffix(".fam").write_text("".join(f"{i} {i} 0 0 0 0\n" for i in ids))
    table = pd.DataFrame({"FID": ids, "IID": ids, "trait": trait})
    table.to_csv(made.phenotypes, sep="\t", index=False)
    return made


def _fill(array: Any, path: Path) -> None:
    """Write genotypes into a stored array, and the trait beside it."""
    trait, done = np.empty(array.shape[0]), 0
    for block in genotypes(*array.shape, trait):  # type: ignore[call-arg]
        array[:, done : done + len(block)] = block.T
        done += len(block)
    np.save(trait_file(path), trait)


def trait_file(path: Path) -> Path:
    return path.with_name(f"{path.name}.trait.npy")


@cache
def npy(folder: Path, n: int, p: int) -> Path:
    path = folder / f"{n}x{p}.npy"
    _fill(np.lib.format.open_memmap(path, "w+", np.float32, (n, p)), path)
    return path


@cache
def zarr_store(folder: Path, n: int, p: int) -> Path:
    import zarr

    path, chunks = folder / f"{n}x{p}.zarr", (n, min(max(_BLOCK // n, 1), p))
    _fill(zarr.open_array(str(path), mode="w", shape=(n, p), chunks=chunks, dtype="i1"), path)
    return path


@cache
def csv(folder: Path, n: int, p: int) -> Path:
    """Numbers with six decimals, drawn from a pool because formatting each would take minutes."""
    rng, path = np.random.default_rng(3), folder / f"{n}x{p}.csv"
    pool = np.array([f"{value:.6f}" for value in rng.standard_normal(2**14)], dtype=object)
    with path.open("w") as file:
        file.write(",".join(["id", *(f"x{j}" for j in range(p))]) + "\n")
        for i in range(n):
            file.write(f"s{i},{','.join(pool[rng.integers(len(pool), size=p)].tolist())}\n")
    return path
