"""Cases and controls from the liability threshold model, with the cases oversampled."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

import hyperpar as hp
from validation._studies.data import Array
from validation._studies.stress.setting import Answer, Setting


@dataclass(frozen=True)
class Sampling:
    """`h2` is the share of the liability that the covariate leaves."""

    prevalence: float
    cases: float
    h2: float = 0.5
    n: int = 400
    p: int = 400
    covariate: float = 0.0
    """Its share of the liability."""
    components: int = 0
    """The number of the sample's principal components among the fixed effects."""
    ancestry: float = 0.0
    """The share of each column's variance that lies along the covariate."""
    blocks: int = 1
    idle: int = 0
    """The number of further covariates, without any effect."""

    def draw(self, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Return X, y and the covariate. The liability is drawn first, and the rest given it."""
        n, p, loadings = self.n, self.p, np.sqrt(self.ancestry) * rng.choice([-1, 1], self.p)
        own = np.sqrt(1 - self.ancestry)
        b = rng.standard_normal(p) * np.sqrt(self.h2 / p * (1 - self.covariate))
        noise = np.sqrt((1 - self.h2) * (1 - self.covariate))
        direction = np.array([*own * b, np.sqrt(self.covariate) + loadings @ b, noise])
        direction /= np.linalg.norm(direction)
        y = np.arange(n) < round(self.cases * n)
        above = self.prevalence
        upper = np.where(y, above * rng.random(n), above + (1 - above) * rng.random(n))
        parts = rng.standard_normal((n, p + 2))
        parts += np.outer(-ndtri(upper) - parts @ direction, direction)
        return (
            own * parts[:, :p] + np.outer(parts[:, p], loadings),
            y.astype(np.float64),
            parts[:, p],
        )

    def __call__(self, rng: np.random.Generator) -> Answer:
        X, y, covariate = self.draw(rng)
        fixed = [covariate[:, None]] * bool(self.covariate and not self.ancestry)
        fixed += [rng.standard_normal((self.n, self.idle))] * bool(self.idle)
        if self.components:
            Z = (X - X.mean(axis=0)) / X.std(axis=0)
            fixed.append(np.linalg.eigh(Z @ Z.T)[1][:, -self.components :])
        found = hp.liability_h2(
            dict(enumerate(np.hsplit(X, self.blocks))) if self.blocks > 1 else X,
            y,
            self.prevalence,
            fixed=np.hstack(fixed) if fixed else None,
        )
        return Answer("liability h2", self.h2, found["h2"], found["lower"], found["upper"])


_GRID = [(0.001, 0.1), (0.001, 0.5), (0.01, 0.3), (0.01, 0.5), (0.1, 0.1), (0.3, 0.1), (0.3, 0.5)]
_FURTHER = {
    "no signal": Sampling(0.01, 0.5, h2=0),
    "a covariate": Sampling(0.01, 0.5, covariate=0.25),
    "a covariate, prevalence 0.1%, 10% cases": Sampling(0.001, 0.1, covariate=0.25),
    "10 principal components": Sampling(0.01, 0.5, p=2000, components=10),
    "30 covariates without effect": Sampling(0.01, 0.5, idle=30),
    "ancestry and its component": Sampling(0.01, 0.5, covariate=0.1, components=1, ancestry=0.05),
    "four components": Sampling(0.01, 0.5, blocks=4),
    "probes, 1,200 x 600": Sampling(0.01, 0.5, n=1200, p=600),
}
SETTINGS = [
    Setting(f"Liability: {name}", sampling, 2000 if sampling.cases < 0.3 else 800, bias=0.03)
    for name, sampling in (
        {f"prevalence {100 * k:g}%, {P:.0%} cases": Sampling(k, P) for k, P in _GRID} | _FURTHER
    ).items()
] + [
    # Here the components take up the trait's own signal, which no estimator can tell from ancestry.
    Setting(f"Liability: {name}", sampling, warning_is_enough=True)
    for name, sampling in {
        "10 principal components of 400 columns": Sampling(0.01, 0.5, components=10),
        "the same, 800 samples": Sampling(0.01, 0.5, n=800, components=10),
    }.items()
]
