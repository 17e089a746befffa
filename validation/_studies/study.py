"""What a study is, and what it is given."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from validation._replicates import Job
from validation._studies.data import RealData


@dataclass(frozen=True)
class Resources:
    replicates: int
    data: RealData
    with_r: bool
    only: str = ""
    """A part of the names of the settings to run, where a study lets them be chosen."""


@dataclass(frozen=True)
class Study:
    title: str
    replicates: int
    """The number of data sets per setting that the requirements are sized for. 0: it varies."""
    jobs: Callable[[Resources], list[Job]]
    summarise: Callable[[pd.DataFrame], pd.DataFrame]
    """From the rows of all replicates to the table that is reported."""
    requirements: Callable[[pd.DataFrame], dict[str, bool]] | None = None
    """From that table to sentences, and whether each holds."""
