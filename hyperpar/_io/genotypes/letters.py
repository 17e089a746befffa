"""Calls that are written as letters become counts of an allele."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from functools import lru_cache

import numpy as np
import pandas as pd

from hyperpar._io.tables.cells import MISSING, clean
from hyperpar._support.errors import InputError
from hyperpar._support.types import Array

_NO_CALL = {*MISSING, "NC", "NOCALL", "U", "?", "0", "---"}
_UNKNOWN_ALLELES = "N-?.0"
_IUPAC = {"R": "AG", "Y": "CT", "S": "CG", "W": "AT", "K": "GT", "M": "AC"}
_PAIR = re.compile(r"([ACGTBDI+N?.0-])[/|:_ ]?([ACGTBDI+N?.0-])").fullmatch


@lru_cache(maxsize=1024)
def alleles_of(cell: str, deletions: bool = False) -> str | None:
    """The two alleles of a call; "" if it is missing, and None if it is no call.

    A single letter is a homozygote, one of IUPAC's heterozygotes, or the H of A, H and B. With
    `deletions`, - is an allele, and 0 its heterozygote, as TASSEL writes them.
    """
    text = clean(cell).upper()
    if deletions and text == "0":
        return "+-"
    if text in _NO_CALL or clean(cell) in MISSING:
        return ""
    if not (pair := _PAIR({**_IUPAC, "H": "AB"}.get(text, text * 2 if len(text) == 1 else text))):
        return None
    unknown = _UNKNOWN_ALLELES.replace("-", "") if deletions else _UNKNOWN_ALLELES
    return "" if pair[1] in unknown or pair[2] in unknown else pair[1] + pair[2]


def counted(
    cells: Sequence[str] | Array,
    declared: Sequence[str],
    missing: Collection[str],
    place: Callable[[int], str],
) -> tuple[Array, str, str]:
    """One variant's dosages, with the counted allele and the other one.

    The other is the first of the `declared` alleles, or without any, the commonest.
    """
    codes, texts = pd.factorize(np.asarray(cells, dtype=object))
    calls, seen = [], Counter[str]()
    for code, (text, times) in enumerate(zip(texts, np.bincount(codes), strict=True)):
        call = "" if clean(text) in missing else alleles_of(text, "-" in declared)
        if call is None:
            raise InputError(
                f"{place(int(np.argmax(codes == code)))} has {text!r}, which is no call such as "
                "AG, A/G or R. If it marks a missing call, name it with --missing (missing=...)."
            )
        calls.append(call)
        for allele in call:
            seen[allele] += times
    alleles = sorted(seen, key=lambda allele: (-seen[allele], allele))
    if "B" in seen and not set(seen) <= {"A", "B"}:
        odd = next(code for code, call in enumerate(calls) if set(call) - {"A", "B"})
        raise InputError(
            f"{place(int(np.argmax(codes == odd)))} has {texts[odd]!r} among calls of the alleles "
            "A and B. If it is missing or partly known, name it with --missing (missing=...)."
        )
    if declared and set(seen) <= set(declared):
        alleles = list(dict.fromkeys(declared))
    other, *rest = alleles or ["0"]
    dosages = [2 - call.count(other) if call else np.nan for call in calls]
    return np.array(dosages, np.float32)[codes], ",".join(rest) or "0", other
