"""Gathering the rows of one table, with a note of where each answer came from."""

import warnings
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from functools import partial

import hyperpar as hp
import rbridge
from validation._agreement import calls, comparisons, second_opinions
from validation._agreement.calls import Answer, Call
from validation._agreement.case import Case
from validation._agreement.table import Row, failure


class Session:
    """Asks live R for the packages in `live`, and uses the recorded answer for the others."""

    def __init__(self, live: Collection[str], timeout: float | None = None) -> None:
        self.live, self.timeout = live, timeout
        self.rows: list[Row] = []
        self.versions: dict[str, dict[str, str]] = {"live": {}, "recorded": {}}

    def add(self, case: Case, call: Call, recorded: Answer | None = None) -> None:
        stored = None if call.package in self.live else recorded
        source = "recorded" if stored else "live"

        def make() -> Iterable[Row]:
            nonlocal source
            answer = stored or calls.ask(case, call, self.timeout)
            source = "recorded" if answer.get("replayed") else source
            self.versions[source] |= answer["versions"]
            return comparisons.rows(case, call, answer)

        rows = _collected(make)
        self.rows += [replace(row, case=case.name, tool=call.label, source=source) for row in rows]

    def add_second_opinions(self, case: Case) -> None:
        for tool, opinion in second_opinions.plan(case):
            rows = _collected(partial(opinion, case))
            self.rows += [replace(row, case=case.name, tool=tool, source="live") for row in rows]

    def provenance(self) -> list[str]:
        return [
            f"{source.capitalize()}: " + ", ".join(f"{k} {v}" for k, v in versions.items()) + "."
            for source, versions in self.versions.items()
            if versions
        ]


def _collected(make: Callable[[], Iterable[Row]]) -> list[Row]:
    """An error on either side is a failed row, but a missing R or record is no finding at all.

    Warnings are dropped: the numbers are judged.
    """
    try:
        with warnings.catch_warnings(record=True, action="ignore"):  # statsmodels adds filters
            return list(make())
    except rbridge.RUnavailable:
        raise
    except (rbridge.RError, hp.InputError) as error:
        return [failure("error", str(error))]
