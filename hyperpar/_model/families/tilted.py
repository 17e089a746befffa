"""Integrals of a logistic likelihood against a normal density, at any variance."""

import numpy as np

from hyperpar._support.types import Array

_REACH = 7.5  # standard deviations
_LEAST_VARIANCE = 1e-30  # stands for zero, since the mean is divided by its root
_NARROW, _WIDE = np.linspace(0, 1, 64), np.linspace(0, 1, 128)


def tilted(mean: Array, variance: Array, power: Array | float = 1.0) -> tuple[Array, Array, Array]:
    """Return log Z, and its first and minus its second derivative in the mean, where

        Z = integral of expit(eta)^power N(eta; mean, variance).

    With a wide normal, the integrand has a sharp knee at 0, which defeats Gauss-Hermite rules.
    The substitution eta = knee + width sinh(u) resolves both scales, and in u the trapezoid rule
    converges geometrically.
    """
    sd = np.sqrt(np.maximum(variance, _LEAST_VARIANCE))
    peak = np.clip(-mean / sd, 0, power * sd)  # all in standard deviations from the mean
    knee = np.clip(-mean / sd, peak - _REACH, peak + _REACH)
    width = np.where(np.abs(knee - peak) < _REACH, np.minimum(2 / sd, 4), 4)
    low, high = (np.arcsinh((peak + side - knee) / width) for side in (-_REACH, _REACH))
    steps = _NARROW if sd.max() < 10 else _WIDE
    grow = np.exp(low[:, None] + (high - low)[:, None] * steps)
    shrink = 1 / grow
    z = knee[:, None] + (width / 2)[:, None] * (grow - shrink)
    eta = mean[:, None] + sd[:, None] * z

    exponent = np.reshape(power, (-1, 1))
    small = np.exp(-np.abs(eta))
    logs = exponent * (np.minimum(eta, 0) - np.log1p(small)) - z * z / 2
    top = logs.max(axis=1)
    mass = np.exp(logs - top[:, None]) * (grow + shrink)
    total = mass.sum(axis=1)
    complement = np.where(eta > 0, small, 1) / (1 + small)
    weighted = mass * complement
    first = weighted.sum(axis=1) / total
    second = np.einsum("ij,ij->i", weighted, complement) / total
    spacing = width / 2 * (high - low) * steps[1] / np.sqrt(2 * np.pi)
    curvature = power * (first - second) - power**2 * (second - first**2)
    return top + np.log(total * spacing), power * first, curvature


def averaged_probability(mean: Array, variance: Array) -> Array:
    """The expectation of expit(eta), to full relative precision in the smaller tail."""
    smaller = np.exp(tilted(-np.abs(mean), variance)[0])
    return np.where(mean > 0, 1 - smaller, smaller)
