"""Finished replicates on disk, so that a killed run resumes with nothing lost or doubled.

The file is an SQLite database: a replicate is written whole or not at all, its key cannot occur
twice, and a second run cannot open the file while the first is alive. It opens in every
later version of hyperpar, and each replicate is marked with the version that made it.
"""

import json
import sqlite3
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import pandas as pd

import hyperpar as hp
from validation._replicates.job import Job, Row

FORMAT = 1
FILE = "replicates.sqlite"
VERSION = "hyperpar_version"
"""The column that says which version made a row."""
_FIRST_VERSION = "hyperpar version"
"""The option that holds the version of every replicate without an entry in `versions`."""
_ELSEWHERE = "Choose another folder for --out."
_SCHEMA = (
    "CREATE TABLE IF NOT EXISTS options (name TEXT PRIMARY KEY, value TEXT)",
    "CREATE TABLE IF NOT EXISTS replicates"
    " (job TEXT, replicate INTEGER, failed INTEGER, content TEXT, PRIMARY KEY (job, replicate))",
    "CREATE TABLE IF NOT EXISTS versions"
    " (job TEXT, replicate INTEGER, version TEXT, PRIMARY KEY (job, replicate))",
    "CREATE TABLE IF NOT EXISTS remarks (name TEXT PRIMARY KEY, value TEXT)",
    f"PRAGMA user_version = {FORMAT}",
)


class Store:
    """The replicates in `folder`, or in memory if that is None.

    `options` holds all that decides a result; a folder filled under other values is refused.
    `outputs` names what the caller will write there, and must not yet be there in a new folder.
    """

    def __init__(
        self, folder: Path | None, options: Mapping[str, Any], outputs: Iterable[str] = ()
    ) -> None:
        self._folder = folder
        self.in_use = False
        """Whether this run has already said what it found here."""
        if folder is not None:
            _claim(folder, outputs)
        try:
            self._db = sqlite3.connect(":memory:" if folder is None else folder / FILE, timeout=0)
        except sqlite3.Error as error:
            raise self._unusable(error) from None
        try:
            self._open(options)
        except (sqlite3.Error, hp.InputError) as error:
            self._db.close()
            raise self._unusable(error) if isinstance(error, sqlite3.Error) else error from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._db.close()

    def _unusable(self, error: sqlite3.Error) -> hp.InputError:
        if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
            return hp.InputError(f"Another run is writing to {self._folder}. {_ELSEWHERE}")
        return hp.InputError(f"Cannot use {FILE} in {self._folder}: {error}. {_ELSEWHERE}")

    def _open(self, options: Mapping[str, Any]) -> None:
        self._db.execute("PRAGMA locking_mode = EXCLUSIVE")
        self._db.execute("BEGIN EXCLUSIVE")
        (version,) = self._db.execute("PRAGMA user_version").fetchone()
        if version > FORMAT:
            raise hp.InputError(
                f"The replicates in {self._folder} have format {version}, and this version of "
                f"hyperpar reads format {FORMAT}. Upgrade hyperpar."
            )
        for statement in _SCHEMA:
            self._db.execute(statement)
        if not self._db.execute("SELECT count(*) FROM replicates").fetchone()[0]:
            self._db.execute("DELETE FROM options")
        stored = dict(self._db.execute("SELECT name, value FROM options"))
        for name, value in options.items():
            text = json.dumps(value, sort_keys=True)
            if stored.get(name, text) != text:
                raise hp.InputError(
                    f"{self._folder} holds replicates made with other options: {name} was "
                    f"{stored[name]} and is now {text}. Repeat the earlier options to resume, "
                    "or choose another folder for --out. `python -m validation report` rebuilds "
                    "the report of `reproduce` or `replay` from the folder alone."
                )
            self._db.execute("INSERT OR IGNORE INTO options VALUES (?, ?)", (name, text))
        first = (_FIRST_VERSION, json.dumps(hp.__version__))
        self._db.execute("INSERT OR IGNORE INTO options VALUES (?, ?)", first)
        self._db.commit()

    @property
    def options(self) -> dict[str, Any]:
        """All that the folder says of its run: what decides the results, and the remarks."""
        query = "SELECT name, value FROM options UNION ALL SELECT name, value FROM remarks"
        return {name: json.loads(value) for name, value in self._db.execute(query)}

    def remark(self, values: Mapping[str, Any]) -> None:
        """Keep what a report needs, but what a later run may change."""
        with self._db:
            rows = ((name, json.dumps(value)) for name, value in values.items())
            self._db.executemany("INSERT OR REPLACE INTO remarks VALUES (?, ?)", rows)

    @property
    def last(self) -> dict[str, int]:
        """The number of each job's last replicate."""
        query = "SELECT job, max(replicate) FROM replicates GROUP BY 1 ORDER BY min(rowid)"
        return dict(self._db.execute(query))

    @property
    def other_versions(self) -> list[str]:
        """The versions of hyperpar, besides this one, that made some of the replicates."""
        query = "SELECT DISTINCT version FROM replicates LEFT JOIN versions USING (job, replicate)"
        first = self.options[_FIRST_VERSION]
        return sorted({found or first for (found,) in self._db.execute(query)} - {hp.__version__})

    def pending(self, jobs: Sequence[Job]) -> list[tuple[Job, int]]:
        """List the replicates still to run. One that failed gets another try."""
        asked = {job.name: max(job.replicates, job.most) for job in jobs}
        for name, last in self.last.items():
            if last > asked.get(name, 0):
                raise hp.InputError(
                    f"{self._folder} holds replicates of {name!r} up to number {last}, which the "
                    "new output would leave out. A run may be resumed or extended; for a smaller "
                    "one choose another folder for --out."
                )
        done = set(self._db.execute("SELECT job, replicate FROM replicates WHERE NOT failed"))
        wanted = ((job, number) for job in jobs for number in range(1, job.replicates + 1))
        return [(job, number) for job, number in wanted if (job.name, number) not in done]

    def add(self, name: str, replicate: int, rows: list[Row]) -> None:
        failed = any(row.get("error") for row in rows)
        content = json.dumps(rows, default=lambda number: number.item())
        try:
            with self._db:
                self._db.execute(
                    "INSERT OR REPLACE INTO replicates VALUES (?, ?, ?, ?)",
                    (name, replicate, failed, content),
                )
                self._db.execute(
                    "INSERT OR REPLACE INTO versions VALUES (?, ?, ?)",
                    (name, replicate, hp.__version__),
                )
        except sqlite3.Error as error:
            raise OSError(f"Cannot write to {self._folder}: {error}.") from None

    def table(self, counts: Mapping[str, int]) -> pd.DataFrame:
        """Give each job's first replicates under `setting` and `replicate`, with `error` last."""
        query = (
            "SELECT replicate, content, version FROM replicates"
            " LEFT JOIN versions USING (job, replicate)"
            " WHERE job = ? AND replicate <= ? ORDER BY replicate"
        )
        oldest = self.options[_FIRST_VERSION]
        table = pd.DataFrame(
            {"setting": name, "replicate": number, "error": "", **row, VERSION: version or oldest}
            for name, count in counts.items()
            for number, content, version in self._db.execute(query, (name, count))
            for row in json.loads(content)
        )
        first = ["setting", "replicate"]
        rest = [name for name in table.columns if name not in (*first, VERSION, "error")]
        return table.reindex(columns=[*first, *rest, VERSION, "error"])


def _claim(folder: Path, outputs: Iterable[str]) -> None:
    if folder.exists() and not folder.is_dir():
        raise hp.InputError(f"{folder} is a file, not a folder. {_ELSEWHERE}")
    foreign = [name for name in outputs if (folder / name).exists()]
    if foreign and not (folder / FILE).exists():
        raise hp.InputError(
            f"{folder} already has {', '.join(foreign)}, but no run to resume, and nothing is "
            f"overwritten. {_ELSEWHERE}"
        )
    folder.mkdir(parents=True, exist_ok=True)
