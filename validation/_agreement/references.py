"""The recorded references: the inputs, each call, and what the real R package answered.

The inputs are stored rather than seeded, so the record holds whatever NumPy's generators do.
"""

import dataclasses
import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import hyperpar as hp
from validation._agreement.calls import MEMBERS, Answer, Call, plain
from validation._agreement.case import Case

FORMAT = 1
SHIPPED = Path(__file__).with_name("references.json")


class Record(NamedTuple):
    case: Case
    answers: list[tuple[Call, Answer]]


def dumps(records: list[Record]) -> str:
    """JSON with a line for each case's inputs and for each answer. R's Inf is `Infinity`."""

    def line(value: Any) -> str:
        return json.dumps(value, separators=(",", ":"))

    entries = []
    for case, answers in records:
        inputs = {
            field.name: plain(getattr(case, field.name)) for field in dataclasses.fields(case)
        }
        inputs = {k: v for k, v in inputs.items() if v or k not in ("further", "samples")}
        calls = ",\n".join(line({**call._asdict(), "answer": answer}) for call, answer in answers)
        entries.append(f'{{"inputs":{line(inputs)},\n"calls":[\n{calls}]}}')
    return f'{{"format":{FORMAT},"cases":[\n' + ",\n".join(entries) + "]}\n"


def load(path: Path = SHIPPED) -> list[Record]:
    try:
        stored = json.loads(path.read_text("utf-8"))
        if "cases" not in stored and "calls" in stored:
            raise hp.InputError(f"{path} has R's answers on some data. Name them: agree DATA ...")
        newer = stored["format"] > FORMAT
        records = [] if newer else [_record(entry) for entry in stored["cases"]]
    except hp.InputError:
        raise
    except (ValueError, KeyError, TypeError) as error:
        raise hp.InputError(
            f"{path} is not a file of `python -m validation record` ({error!r}). Record it again."
        ) from None
    if newer:
        raise hp.InputError(
            f"{path} has format {stored['format']}, and this version reads {FORMAT}. "
            "Upgrade hyperpar."
        )
    return records


def _record(entry: dict[str, Any]) -> Record:
    case = Case(**{name: _arrays(value) for name, value in entry["inputs"].items()})
    answers = [(Call(c["package"], c["options"]), _answer(c["answer"])) for c in entry["calls"]]
    return Record(case, answers)


def _answer(stored: dict[str, Any]) -> Answer:
    return {name: stored[name] for name in MEMBERS}


def _arrays(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _arrays(item) for name, item in value.items()}
    return np.array(value) if isinstance(value, list) else value
