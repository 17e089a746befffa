"""The weights of the samples, and what they do to the algebra."""

from dataclasses import dataclass

import numpy as np

from hyperpar._data.kernel import Kernel
from hyperpar._support.types import Array


@dataclass(frozen=True)
class Noise:
    """Precisions w give the noise the variance sigma2 / w, which multiplying each row by sqrt(w)
    whitens. Frequencies repeat a sample. A family keeps any other kind of weight to itself.
    """

    root: Array | None = None
    """The square roots of the precisions."""
    frequencies: Array | None = None

    @classmethod
    def of(cls, weights: Array | None, weighting: str | None) -> "Noise":
        if weights is None or np.all(weights == 1):
            return cls()
        return cls(
            np.sqrt(weights) if weighting == "precision" else None,
            weights if weighting == "frequency" else None,
        )

    @property
    def mean_precision(self) -> float:
        return 1.0 if self.root is None else float(np.mean(self.root**2))

    def whiten(self, A: Array) -> Array:
        return A if self.root is None else (A.T * self.root).T

    def weigh(self, kernel: Kernel) -> Kernel:
        """The kernel of the whitened or the repeated samples."""
        if self.root is not None:
            return kernel.whitened(self.root)
        return kernel if self.frequencies is None else kernel.repeated(self.frequencies)

    def logdet(self, Q: Array, restricted: bool) -> float:
        """What whitening takes off log|V|, or, if `restricted`, off that of the contrasts of Q."""
        if self.root is None:
            return 0.0
        plain = Q / self.root[:, None]
        of_fixed = np.linalg.slogdet(plain.T @ plain)[1] if restricted else 0
        return float(-2 * np.log(self.root).sum() - of_fixed)
