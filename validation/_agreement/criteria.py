"""The referee: each criterion from its dense formula, sharing no code with hyperpar or R.

hyperpar's own criterion could not settle a dispute, since hyperpar always wins under it. Lower is
better, constants are left out, and `penalties` has one entry for each block of X.
"""

from typing import Any

import numpy as np
from scipy import linalg, special

Array = np.ndarray


class Referee:
    """Scores penalties by "reml", "mml", "gcv" or "cv" on the arrays of `hp.prepare`."""

    def __init__(self, data: Any, criterion: str) -> None:
        self.data, self.criterion = data, criterion
        blocks = data.X.values() if isinstance(data.X, dict) else [data.X]
        # A square root of each X X', with at most n columns.
        self.roots = [np.transpose(np.linalg.qr(block.T, mode="r")) for block in blocks]
        self.sizes = np.array([np.sum(root**2) / data.n for root in self.roots])
        constant = np.ones((data.n, int(data.intercept and data.family != "cox")))
        self.F = np.column_stack([constant, data.fixed])
        self.offset = np.zeros(data.n) if data.offset is None else data.offset
        self.weights = np.ones(data.n) if data.weights is None else data.weights
        self.strata = np.zeros(data.n) if data.strata is None else data.strata
        if data.family == "poisson":  # a weight is an exposure, and y the count
            self.offset = self.offset + np.log(self.weights)

    def score(self, penalties: Array, theta: float | None = None) -> float:
        if self.data.family == "gaussian":
            return self._linear(penalties)[0]
        return self._generalised(penalties, theta)

    def sigma2(self, penalties: Array) -> float:
        return self._linear(penalties)[1]

    def _design(self, penalties: Array) -> Array:
        """Z, such that the random part is Z u with a unit penalty on u."""
        return np.hstack([root / np.sqrt(x) for root, x in zip(self.roots, penalties, strict=True)])

    def _linear(self, penalties: Array) -> tuple[float, float]:
        """With V = I + ZZ', and r the residual of GLS: (log|V| + m log(r'V^-1 r)) / 2, and sigma2.

        REML takes V and m from the contrasts. GCV, RSS / tr(I - H)^2, is given as its logarithm.
        """
        root = np.sqrt(self.weights)  # multiplying each row by it makes the noise equal
        Z = self._design(penalties) * root[:, None]
        contrasts = linalg.null_space(self.F.T * root) if self.F.size else np.eye(len(Z))
        axes, v = _spectrum(contrasts.T @ Z)
        z = axes.T @ contrasts.T @ ((self.data.y - self.offset) * root)
        if self.criterion == "gcv":
            return float(np.log(np.sum((z / v) ** 2) / np.sum(1 / v) ** 2)), np.nan
        counted = v if self.criterion == "reml" else _spectrum(Z)[1]
        sigma2 = np.sum(z**2 / v) / len(counted)
        return float(np.log(counted).sum() + len(counted) * np.log(sigma2)) / 2, float(sigma2)

    def _generalised(self, penalties: Array, theta: float | None) -> float:
        """Laplace's approximation, -2 log-likelihood + 2 edf, or the held-out log-likelihood."""
        design, q = np.hstack([self.F, self._design(penalties)]), self.F.shape[1]
        ridge = (np.arange(design.shape[1]) >= q).astype(float)
        everyone = np.ones(len(design), bool)
        if self.criterion == "cv":
            total = 0.0
            for fold in np.unique(self.data.folds):
                train = self.data.folds != fold
                eta = design @ self._mode(design, ridge, train, theta)
                total += self._terms(eta, train, theta)[0] - self._terms(eta, everyone, theta)[0]
            return total
        beta = self._mode(design, ridge, everyone, theta)
        loglik, _, weights = self._terms(design @ beta, everyone, theta)
        information = design.T @ weights @ design
        hessian = information + np.diag(ridge)
        if self.criterion == "gcv":
            return float(-2 * loglik + 2 * np.trace(np.linalg.solve(hessian, information)))
        integrated = hessian if self.criterion == "reml" else hessian[q:, q:]
        return float(-loglik + ridge @ beta**2 / 2 + np.linalg.slogdet(integrated)[1] / 2)

    def _mode(self, design: Array, ridge: Array, rows: Array, theta: float | None) -> Array:
        """Newton's method with step halving. NaN, which wins no dispute, if it fails."""

        def objective(beta: Array) -> float:
            return self._terms(design @ beta, rows, theta)[0] - ridge @ beta**2 / 2

        beta, used = np.zeros(design.shape[1]), design[rows]
        for _ in range(200):
            _, slope, weights = self._terms(design @ beta, rows, theta)
            gradient = used.T @ slope - ridge * beta
            step = np.linalg.solve(used.T @ weights @ used + np.diag(ridge), gradient)
            gain, start = gradient @ step, objective(beta)
            if not gain > 1e-14:
                return beta + step
            while gain > 1e-4 and step.any() and not objective(beta + step) >= start:
                step /= 2
            beta = beta + step
        return beta * np.nan

    def _terms(self, eta: Array, rows: Array, theta: float | None) -> tuple[float, Array, Array]:
        """The log-likelihood of some rows, its gradient in eta, and minus its Hessian."""
        eta, y = (eta + self.offset)[rows], self.data.y[rows]
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            if self.data.family == "cox":
                return _cox(eta, y[:, 0], y[:, 1], self.strata[rows])
            if self.data.family == "binomial":
                trials = np.ones(len(rows)) if self.data.trials is None else self.data.trials
                return _logistic(eta, y * self.weights[rows], (trials * self.weights)[rows])
            if theta is None or np.isinf(theta):
                mean = np.exp(eta)
                return float(y @ eta - mean.sum()), y - mean, np.diag(mean)
            # The negative binomial is logistic in eta - log(theta), with y + theta trials.
            loglik, slope, weights = _logistic(eta - np.log(theta), y, y + theta)
            rising = special.gammaln(y[y > 0]) - special.betaln(y[y > 0], theta)
            return loglik + float(rising.sum()), slope, weights


def _spectrum(Z: Array) -> tuple[Array, Array]:
    """The eigenvectors and eigenvalues of I + ZZ'."""
    axes, g, _ = np.linalg.svd(Z)
    return axes, 1 + np.pad(g**2, (0, len(Z) - len(g)))


def _logistic(eta: Array, y: Array, trials: Array) -> tuple[float, Array, Array]:
    chance = special.expit(eta)
    loglik = y @ eta - trials @ np.logaddexp(0, eta)
    return float(loglik), y - trials * chance, np.diag(trials * chance * (1 - chance))


def _cox(eta: Array, time: Array, event: Array, strata: Array) -> tuple[float, Array, Array]:
    """The partial likelihood, with Breslow's rule for ties."""
    alike = strata == strata[event == 1, None]
    at_risk = np.where(alike & (time >= time[event == 1, None]), eta, -np.inf)
    totals = special.logsumexp(at_risk, axis=1)
    shares = np.exp(at_risk - totals[:, None])
    expected = shares.sum(axis=0)
    return (
        float(event @ eta - totals.sum()),
        event - expected,
        np.diag(expected) - shares.T @ shares,
    )
