"""`recording`: which calls are answered from the file, and which by R."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, TypeAlias, get_args

import hyperpar as hp
from rbridge._errors import RNotRecorded, RUnavailable
from rbridge._recording import closeness, file, fingerprints
from rbridge._recording.file import Entry
from rbridge._worker.wire import Reply, RValue

Mode: TypeAlias = Literal["auto", "record", "replay", "check"]
Outcome: TypeAlias = tuple[Reply, dict[str, str]]
"""R's reply, with the versions that gave it."""

ROUNDING = 1e-10  # a million times a double's precision: room for sums taken in another order
CHECK_RTOL = 1e-4  # on another machine, R's optimisers stop at other places within about this
_SHOWN = 8  # differences in a message


@dataclass(frozen=True)
class Question:
    """A call of R, as a recording tells it from others."""

    script: str
    source: str
    function: str
    inputs: RValue
    unchecked: Collection[str] = ()
    """Entries of the answer that may differ between machines."""


class Recording:
    """What `recording` yields.

    Attributes:
        path: The file.
        mode: As given to `recording`.
        rtol: The relative difference up to which inputs count as the same. It may be set.
        calls: For each call so far, "replayed", "recorded" or "checked", with the versions.

    Examples:
        >>> import rbridge
        >>> with rbridge.recording("answers.json", mode="replay") as record:
        ...     record.calls
        []
    """

    assert_close = staticmethod(closeness.assert_close)

    def __init__(self, path: Path, mode: Mode, rtol: float) -> None:
        self.path, self.mode, self.rtol = path, mode, rtol
        self.calls: list[tuple[str, dict[str, str]]] = []
        self._entries = file.read(path)
        self._used: list[Entry] = []

    def prune(self) -> None:
        """Remove from the file every answer that this recording has not used.

        Examples:
            >>> import rbridge
            >>> with rbridge.recording("answers.json") as record:
            ...     record.prune()
        """
        if any(entry not in self._used for entry in self._entries):
            self._entries = file.update(self.path, lambda old: [e for e in old if e in self._used])

    def _answer(self, question: Question, live: Callable[[], Outcome]) -> tuple[Outcome, bool]:
        """Give the outcome, and whether it is replayed."""
        __tracebackhide__ = True
        code = fingerprints.of_text(question.source)
        inputs = fingerprints.of_arguments(question.inputs)
        asked = Entry(question.script, question.function, code, inputs)
        found = next((e for e in self._entries if not self._differences(e, asked)), None)
        # An error may have been the machine's, so R gets another try where it is there.
        settled = found and (self.mode == "replay" or (self.mode == "auto" and not found.error))
        if found and settled:
            return self._use(found, "replayed")
        if not found and self.mode in ("replay", "check"):
            raise self._not_recorded(asked, f"In mode {self.mode!r} nothing new is recorded.")
        try:
            reply, versions = live()
        except RUnavailable as error:
            if self.mode != "auto":
                raise
            if found:
                return self._use(found, "replayed")
            raise self._not_recorded(asked, f"R cannot be asked: {error}") from None
        if found and self.mode == "check":
            self._check(question, found, reply, versions)
            self._use(found, "checked")
            return (reply, versions), False
        return self._use(self._store(asked, reply, versions), "recorded")

    def _use(self, entry: Entry, how: str) -> tuple[Outcome, bool]:
        self._used.append(entry)
        self.calls.append((how, dict(entry.versions)))
        value = None if entry.error is not None else file.from_json(entry.answer)
        reply = Reply(value, tuple(entry.warnings), entry.error)
        return (reply, dict(entry.versions)), how == "replayed"

    def _store(self, asked: Entry, reply: Reply, versions: dict[str, str]) -> Entry:
        entry = replace(
            asked,
            files={_portable(name): fingerprints.of_file(Path(name)) for name in reply.opened},
            versions=versions,
            warnings=list(dict.fromkeys(reply.warnings)),
            error=reply.error,
            answer=reply.value and file.to_json(reply.value),
        )

        def merged(old: list[Entry]) -> list[Entry]:
            same = (k for k, other in enumerate(old) if not self._differences(other, asked))
            place = next(same, len(old))
            return [*old[:place], entry, *old[place + 1 :]]

        self._entries = file.update(self.path, merged)
        return entry

    def _differences(self, old: Entry, new: Entry) -> list[str]:
        if old.function != new.function:
            return ["the function is another"]
        found = [f"the R code in {new.script} has changed"] * (old.code != new.code)
        found += fingerprints.differences(old.inputs, new.inputs, self.rtol)
        for name, digest in old.files.items():
            if (now := fingerprints.of_file(Path(name))) != digest:
                found.append(f"{name}, which R read, {'has changed' if now else 'is missing'}")
        return found

    def _not_recorded(self, asked: Entry, reason: str) -> RNotRecorded:
        rivals = [
            self._differences(e, asked) for e in self._entries if e.function == asked.function
        ]
        lines = [f"{self.path} has no answer to this call of {asked.function} ({asked.script})."]
        if rivals:
            nearest = min(rivals, key=len)
            lines += ["It differs from the nearest recorded call:"]
            lines += [f"  {text}" for text in nearest[:_SHOWN]]
            lines += [f"  and {len(nearest) - _SHOWN} more"] * (len(nearest) > _SHOWN)
        elif not self.path.exists():
            lines += ["The file does not exist."]
        lines += [reason, "If the call is as you meant it, run it once where R is, to record it."]
        error = RNotRecorded("\n".join(lines))
        error.outdated = bool(rivals)
        return error

    def _check(
        self, question: Question, entry: Entry, reply: Reply, versions: dict[str, str]
    ) -> None:
        __tracebackhide__ = True
        if reply.value is None or entry.error is not None:
            now, then = (error or "an answer" for error in (reply.error, entry.error))
            found = [f"R gives {now!r}, and {then!r} is recorded."] * (now != then)
        else:
            pair = reply.value, file.from_json(entry.answer)
            found = list(closeness.changes(entry.function, *pair, CHECK_RTOL, question.unchecked))
        if found:
            lines = [f"Live R no longer gives the answer in {self.path}.", *found[:_SHOWN]]
            raise AssertionError("\n".join([*lines, f"Live: {versions}. Then: {entry.versions}."]))


def _portable(name: str) -> str:
    """A file under the working directory is named from there, so that the project can move."""
    path = Path(name)
    return (path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path).as_posix()


_open: list[Recording] = []  # not a context variable, which the caller's threads would not see


def current() -> Recording | None:
    return _open[-1] if _open else None


@contextmanager
def recording(
    path: str | os.PathLike[str], mode: Mode = "auto", *, rtol: float = ROUNDING
) -> Iterator[Recording]:
    """Store R's answers in a file, and give them again later with neither R nor rpy2.

    It holds for every baseline and `run` in this process, until the block ends. A call is known by
    its R code, its options, fingerprints of its data and the files that R opened. One that differs
    in any of these is never answered from an old record.

    Args:
        path: A JSON file. It and its folder are made when the first answer is stored.
        mode: "auto" replays what is recorded, and asks R and records otherwise. "record" always
            asks R. "replay" never does. "check" asks R, writes nothing, and raises
            `AssertionError` if the answer differs from the recorded one.
        rtol: Inputs that differ by less, relative to their size, differ only by rounding.

    Returns:
        A context manager, which yields a `Recording`.

    Raises:
        RNotRecorded: From a call that has no record while R cannot be asked. It says what differs.

    Examples:
        >>> import hyperpar as hp, rbridge
        >>> with rbridge.recording("answers.json", mode="replay"):
        ...     rbridge.mgcv(*hp.simulate(20, 30, seed=0))  # doctest: +IGNORE_EXCEPTION_DETAIL
        Traceback (most recent call last):
        RNotRecorded: answers.json has no answer to this call of fit_gam (mgcv.R).
    """
    if mode not in get_args(Mode):
        raise hp.InputError(f"mode must be one of {', '.join(get_args(Mode))}: {mode!r}.")
    if not (isinstance(rtol, int | float) and 0 <= rtol < 1):
        raise hp.InputError(f"rtol must be a number from 0 to below 1: {rtol!r}.")
    _open.append(opened := Recording(Path(path).resolve(), mode, rtol))
    try:
        yield opened
    finally:
        _open.remove(opened)
