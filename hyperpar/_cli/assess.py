"""`hyperpar assess`: held-out accuracy."""

from typing import Any

import hyperpar as hp
from hyperpar._cli import arguments, fitted, messages, outputs
from hyperpar._cli.options import (
    AnalysisOptions,
    Data,
    DesignOptions,
    MethodOptions,
    ModelOptions,
    Report,
)
from hyperpar._cli.prediction_options import Validation
from hyperpar._support.errors import InputError


def assess(
    source: Data, model: ModelOptions, design: DesignOptions, how: Validation, report: Report
) -> None:
    counted = how.folds is None or how.folds.removeprefix("-").isdecimal()
    if how.fold_groups and not counted:
        raise InputError("--folds COL already says what stays together. Leave out --fold-groups.")
    column = how.fold_groups if counted else how.folds
    if source.example and column:
        raise InputError(f"--example has no column {column!r}. Give --folds a number.")
    targets = {"--plot": report.plot, "--table": report.table, "--predictions": how.predictions}
    outputs.check_targets(targets, [*arguments.input_files(source, design), model.groups])
    dataset = arguments.load(source, model, column)
    if arguments.has_many_traits(dataset, model):
        raise InputError("assess takes one --response, or time,event with --family cox.")
    arguments.hint_at_classes(dataset, model)
    analysis = AnalysisOptions(source, model, design, MethodOptions(solver=how.solver), report)
    folds: Any = int(how.folds or 10) if counted else dataset.folds
    found = hp.cross_validate(
        dataset.X,
        dataset.y,
        folds=folds,
        groups=dataset.folds if counted else None,
        seed=how.seed,
        method=how.method.lower(),
        penalty=how.penalty,
        **arguments.model_keywords(dataset, analysis),
    )
    messages.note(found.notes)
    if report.json:
        outputs.print_json(found.to_dict() | {"notes": [*dataset.notes, *found.notes]})
    else:
        print(found.summary(notes=False))
    if how.predictions:
        outputs.save_table(fitted.by_sample(found.predictions), how.predictions)
    if report.table:
        outputs.save_table(found.measures.reset_index(), report.table)
    if report.plot:
        outputs.save_plot(found.plot, report.plot)
