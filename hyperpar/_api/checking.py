"""The checks of many traits: run in batches, and warned of once."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import Any, TypeAlias
from weakref import WeakKeyDictionary

from hyperpar._model.families.family import Family
from hyperpar._solvers.checks.checked import Checked, run_checks
from hyperpar._solvers.checks.review import Review
from hyperpar._solvers.checks.rules import Check
from hyperpar._solvers.solution import Solution
from hyperpar._solvers.solver import Solver
from hyperpar._support.errors import InputError, examples, warn

Solved: TypeAlias = tuple[Solver, Family, Solution]

_CHANCE, _FEW_TRAITS = 0.03, 50  # among more traits, up to that share fail by chance
_REVIEWS: WeakKeyDictionary[Solver, Review] = WeakKeyDictionary()


def review_of(solver: Solver) -> Review:
    """What the checks share among a solver's responses."""
    if solver not in _REVIEWS:
        _ = solver.kernels
        _REVIEWS[solver] = Review(solver.problem, solver.name == "iterative")
    return _REVIEWS[solver]


def with_checks(
    solved: Iterable[tuple[int, Solved | InputError]],
) -> Iterator[tuple[int, Solved | InputError, Checked | None]]:
    def key(item: tuple[int, Solved | InputError]) -> object:
        found = item[1]
        return None if isinstance(found, InputError) else review_of(found[0]).batch_of(found[2])

    for batch, items in groupby(solved, key):
        traits, found = zip(*items, strict=True)
        checked: Sequence[Checked | None] = [None] * len(traits)
        if batch is not None:
            solvers, responses, solutions = zip(*found, strict=True)
            checked = run_checks(review_of(solvers[0]), responses, solutions)
        yield from zip(traits, found, checked, strict=True)


def told_once(failures: dict[int, list[Check]], names: Any) -> tuple[str, ...]:
    """A warning per check that some traits failed; a plain note if chance explains them all."""
    by_check = defaultdict(list)
    for trait, checks in sorted(failures.items()):
        for check in checks:
            by_check[check.name].append((names[trait], check))
    chance = len(names) > _FEW_TRAITS and len(failures) <= _CHANCE * len(names)
    if failures and chance and not any(c.gross for found in failures.values() for c in found):
        return (
            f"{len(failures):,} of {len(names):,} traits failed a check of the model, about as "
            "many as chance gives. Their notes say which.",
        )
    notes = []
    for name, found in by_check.items():
        worst, check = max(found, key=lambda each: abs(each[1].statistic))
        notes.append(
            warn(
                f"{len(found):,} of {len(names):,} traits failed the check for {name} "
                f"({examples(trait for trait, _ in found)}). For {examples([worst])}: "
                f"{check.message}"
            )
        )
    return tuple(notes)
