"""Grouping factors by name: a column, the sample IDs, a combination a:b, or a nesting a/b."""

from collections.abc import Sequence

import pandas as pd

from hyperpar._data.names import loose
from hyperpar._io import roles
from hyperpar._io.data_file import DataFile
from hyperpar._model.factors import combination


def column_names(wanted: Sequence[str]) -> list[str]:
    """The columns that these factors may be made of."""
    return [*wanted, *(name for item in wanted for name in item.replace("/", ":").split(":"))]


class FactorColumns:
    """`records` are the sample IDs of the rows that the ID column stands for."""

    def __init__(self, columns: roles.Roles, parts: Sequence[DataFile], records: pd.Index) -> None:
        self._columns, self._records = columns, records
        named = (part.ids.name for part in parts if part.ids is not None)
        self._id_names = {"id", *(loose(name) for name in named if name)}
        self.used: list[str] = []

    def find(self, wanted: Sequence[str]) -> list[pd.Series]:
        return [factor for item in wanted for factor in self._find(item)]

    def _find(self, wanted: str) -> list[pd.Series]:
        columns = self._columns
        is_ids = not (columns.has(wanted) or isinstance(self._records, pd.RangeIndex))
        if is_ids and loose(wanted) in self._id_names:
            return [self._records.to_series(name=wanted)]
        if not columns.has(wanted) and "/" in wanted:
            outer = wanted.split("/")
            return self.find([":".join(outer[: depth + 1]) for depth in range(len(outer))])
        if not columns.has(wanted) and ":" in wanted:
            return [combination(roles.joined(self.find(wanted.split(":"))))]
        found = [roles.as_labels(part.content[name]) for part, name in columns.find([wanted])]
        self.used += [column.name for column in found]
        return found
