"""Write a file whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import hyperpar as hp


def check_target(target: Path, force: bool) -> None:
    """Refuse, before any work, a file that cannot or may not be written."""
    if target.is_dir() or not target.parent.is_dir():
        raise hp.InputError(f"Cannot write {target}. Name a file in a folder that exists.")
    if target.exists() and not force:
        raise hp.InputError(f"{target} exists. Add --force to replace it, or name another file.")


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """Yield a draft of the same ending, which takes the target's place once it is complete."""
    draft = target.with_name(f".{os.getpid()}-{target.name}")
    try:
        yield draft
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
