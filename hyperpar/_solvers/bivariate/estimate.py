"""What is known of one pair of traits, by whichever method."""

from dataclasses import dataclass

import numpy as np

from hyperpar._support.types import Array

DETECTED = 2.706
"""The likelihood ratio statistic, or squared z, of a variance that is above 0 at the 5% level."""


@dataclass(frozen=True)
class PairEstimate:
    genetic: Array
    """The first variance, the covariance and the second variance, each as s tau2."""
    residual: Array
    """The same of the noise. The covariance is NaN if no sample has both traits."""
    evidence: Array
    """Per trait, the statistic of the test of no signal."""
    rg: float
    rg_se: float
    rg_lower: float
    rg_upper: float
    pvalue: float
    loglik: float = np.nan
    converged: bool = True
