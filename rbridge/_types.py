"""Type aliases for the arguments that go on to `hyperpar.prepare`."""

from collections.abc import Mapping
from typing import TypeAlias

import pandas as pd
from numpy.typing import ArrayLike

import hyperpar as hp

Matrix: TypeAlias = ArrayLike | pd.DataFrame | hp.Gram
Design: TypeAlias = Matrix | Mapping[str, Matrix]
Factors: TypeAlias = str | ArrayLike | pd.DataFrame | Mapping[str, ArrayLike | pd.DataFrame]
ColumnWeights: TypeAlias = ArrayLike | Mapping[str, ArrayLike]
