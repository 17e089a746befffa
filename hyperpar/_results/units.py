"""From the columns of Z back to the user's own, with their names."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from hyperpar._data.design import Design
from hyperpar._model.problem import Problem
from hyperpar._support.errors import InputError
from hyperpar._support.types import Array


@dataclass(frozen=True)
class Units:
    """Lists hold one entry per block; a ready kinship has None."""

    problem: Problem
    designs: Sequence[Design | None]

    def by_block(self, values: Sequence[Any]) -> Any:
        """A dict if X was one, else the lone value."""
        names = [block.name for block in self.problem.blocks]
        return values[0] if names == [None] else dict(zip(names, values, strict=True))

    def coef(self, effects: Sequence[Array | None], name: str = "coef") -> Any:
        if all(design is None for design in self.designs):
            raise InputError(
                "A ready kinship has no columns, and so no coefficients. Pass the matrix of "
                "predictors, or use predict."
            )
        found: list[Any] = []
        for design, values in zip(self.designs, effects, strict=True):
            if design is None or values is None:
                found.append(None)
                continue
            values, names = values * design.moments.weight, design.columns.source.columns
            found.append(values if names is None else pd.Series(values, names, name=name))
        if self.problem.blocks[0].name is None:
            return found[0]
        return {key: value for key, value in self.by_block(found).items() if value is not None}

    def centring(self, effects: Sequence[Array | None]) -> list[float]:
        """Per block, what centring took out of the linear predictor."""
        return [
            float(design.moments.mean @ (values * design.moments.weight))
            if design is not None and values is not None and design.columns.centre
            else 0.0
            for design, values in zip(self.designs, effects, strict=True)
        ]

    def fixed_coef(self, values: Array, effects: Sequence[Array | None] | None) -> Any:
        """`effects` is None if the values already belong to uncentred columns."""
        fixed, values = self.problem.fixed, values.copy()
        if fixed.intercept and effects is not None:
            values[0] -= sum(self.centring(effects))
        sources = [design.columns.source for design in self.designs if design is not None]
        if fixed.coding.labelled or any(source.columns is not None for source in sources):
            return pd.Series(values, fixed.names, name="fixed_coef")
        return values
