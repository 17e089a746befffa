"""The options of a method or family, each in a small frozen object."""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from hyperpar._support.errors import InputError
from hyperpar._support.types import Array


def check_number(
    name: str, value: Any, low: float, high: float = math.inf, *, strict: bool
) -> None:
    """Require a real number between low and high, the ends excluded if `strict`."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if low < number < high or (not strict and number in (low, high)):
            return
    if high < math.inf:
        rule = f"{'strictly ' * strict}between {low:g} and {high:g}"
    else:
        rule = f"above {low:g} and finite" if strict else f"of at least {low:g}"
    raise InputError(f"{name} must be a number {rule}, got {value!r}.")


def check_count(name: str, value: Any, least: int) -> None:
    """Require a whole number of at least `least`."""
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, got {value!r}.")


def check_choice(name: str, value: Any, choices: Any) -> None:
    """Require one of the choices."""
    if not (isinstance(value, str | None) and value in choices):
        listed = ", ".join(map(repr, choices))
        raise InputError(f"Unknown {name} {value!r}. Choose one of {listed}.")


@dataclass(frozen=True)
class CV:
    """K-fold cross-validation. `folds` is their number, or one label per sample."""

    folds: Any = 10
    seed: int = 0

    def __post_init__(self) -> None:
        if np.ndim(self.folds) == 0:
            check_count("folds", self.folds, 2)
        check_count("seed", self.seed, 0)

    def labels(self, n: int) -> Array:
        """Return each sample's fold, from 0: those of scikit-learn's shuffled KFold."""
        if np.ndim(self.folds):
            if np.shape(self.folds) != (n,):
                raise InputError(f"There are {len(self.folds)} fold labels for {n} samples.")
            labels = np.unique(np.asarray(self.folds), return_inverse=True)[1]
            if labels.max() == 0:
                raise InputError("All samples have the same fold label. Give at least two folds.")
            return labels
        if self.folds > n:
            raise InputError(
                f"{self.folds} folds need as many samples, and there are {n}. Use fewer folds."
            )
        labels = np.empty(n, dtype=np.intp)
        order = np.random.RandomState(self.seed).permutation(n)
        for fold, members in enumerate(np.array_split(order, self.folds)):
            labels[members] = fold
        return labels


@dataclass(frozen=True)
class Bayes:
    """The conjugate model with 1 / sigma2 ~ Gamma(a, b), at `penalty` or else at the best one."""

    a: float = 0.001
    b: float = 0.001
    penalty: float | None = None

    def __post_init__(self) -> None:
        check_number("The prior's a", self.a, 0, strict=True)
        check_number("The prior's b", self.b, 0, strict=True)
        if self.penalty is not None:
            check_number("penalty", self.penalty, 0, strict=True)


@dataclass(frozen=True)
class Basic:
    """The residual mean square of the ridge fit, at `penalty` or else at the GCV penalty."""

    penalty: float | None = None

    def __post_init__(self) -> None:
        if self.penalty is not None:
            check_number("penalty", self.penalty, 0, strict=False)


@dataclass(frozen=True)
class PCR:
    """The residual mean square on `components` principal components (default: 90% of variance)."""

    components: int | None = None

    def __post_init__(self) -> None:
        if self.components is not None:
            check_count("components", self.components, 0)


@dataclass(frozen=True)
class Iterative:
    """The matrix-free solver, with `probes` random vectors (default: 17 to 95, by size)."""

    probes: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        if self.probes is not None:
            check_count("probes", self.probes, 4)
        check_count("seed", self.seed, 0)


@dataclass(frozen=True)
class Binomial:
    """Counts of successes out of `trials`: one number, or one per sample."""

    trials: Any = 1

    def __post_init__(self) -> None:
        if np.ndim(self.trials) == 0:
            whole = isinstance(self.trials, float) and self.trials.is_integer()
            check_count("trials", int(self.trials) if whole else self.trials, 1)
