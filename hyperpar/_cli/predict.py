"""`hyperpar predict`: new samples by a saved model."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import hyperpar as hp
from hyperpar._cli import fitted, messages, outputs
from hyperpar._cli.prediction_options import NewData
from hyperpar._io.dataset import Dataset
from hyperpar._io.genotypes.by_sample import Held
from hyperpar._io.new_samples import read_new_samples
from hyperpar._io.tables.codes import as_codes
from hyperpar._io.tables.grid import Reading
from hyperpar._model.families import FAMILIES
from hyperpar._model.transform import check_transform
from hyperpar._results.saved import SavedModel
from hyperpar._results.scores import ColumnScore
from hyperpar._support.errors import HyperparWarning, InputError, warn

_MODEL = ".hyperpar"


def predict(given: NewData) -> None:
    pheno, covar = given.pheno or [], given.covar or []
    outputs.check_targets(
        {"--predictions": given.predictions}, [*given.data, *pheno, *covar, given.sample]
    )
    if Path(given.model).suffix != _MODEL and any(Path(f).suffix == _MODEL for f in given.data):
        raise InputError("The saved model comes first: hyperpar predict MODEL DATA.")
    model = hp.load(given.model)
    target = Path(given.predictions or "").expanduser()
    if target.is_file() and target.samefile(Path(given.model).expanduser()):
        raise InputError(f"--predictions {target} would overwrite the model. Choose another name.")
    times = fitted.times(given.times, model.family)
    layout = (given.id, given.transpose, given.object, given.header, given.decimal, given.encoding)
    reading = Reading(*layout, as_codes(given.missing), given.sample)
    outline = _outline(model, len(given.data))
    new = read_new_samples(given.data, outline, pheno, covar, reading, None, any_kind=True)
    notes = list(new.notes)
    if model.about["positive"] is not None:
        notes.append(f"The prediction is the probability of {model.about['positive']!r}.")
    notes += check_transform(model.about.get("transform"), FAMILIES[model.family])
    messages.note(notes)
    keywords = fitted.companions(new) | {"impute": given.impute}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", HyperparWarning)
        eta = model.predict(new.X, scale="link", **keywords)
        risks = model.risk(new.X, times, strata=new.strata, **keywords) if times else None
    notes += map(warn, dict.fromkeys(str(doubt.message) for doubt in caught))
    mean = FAMILIES[model.family].mean
    table = pd.DataFrame({"prediction": mean(eta), "link": eta} if mean else {"prediction": eta})
    table = fitted.by_sample(fitted.with_risks(table, risks))
    if given.json:
        content = {"family": model.family, "notes": notes, "predictions": outputs.records(table)}
        outputs.print_json(content)
    elif not given.predictions:
        outputs.print_table(table, digits=6)
    if given.predictions:
        outputs.save_table(table, given.predictions)


def _outline(model: SavedModel, files: int) -> Dataset:
    """The training data's columns, without a sample. A file per component, or all files as one."""

    def column(name: str, numeric: bool) -> pd.Series:
        return pd.Series(name=name, dtype=float if numeric else object)

    X = {score.name: _no_rows(score) for score in model._scores}
    fixed = {name: column(name, not levels) for name, levels in model._coding.levels.items()}
    roles: dict[str, Any] = {k: column(name, k == "offset") for k, name in model._roles.items()}
    crossed = [model._interaction] if model._interaction else []
    for role, factors in {"random": model._random, "interaction": crossed}.items():
        roles[role] = pd.DataFrame(columns=[factor.name for factor in factors])
    names = [set(score.columns or ()) for score in model._scores]
    shared = sum(map(len, names)) > len(set().union(*names)) or not all(names)
    apart = files == len(X) and (shared or len({s.alleles is None for s in model._scores}) > 1)
    return Dataset(
        X.get(None, X),
        pd.DataFrame(columns=model.about["response"]),
        pd.DataFrame(fixed) if fixed else None,
        _origins={name: k * apart for k, name in enumerate(X)},
        _pooled=not apart,
        **roles,
    )


def _no_rows(score: ColumnScore) -> Any:
    if score.alleles is None or score.columns is None:
        return pd.DataFrame(columns=score.columns or pd.RangeIndex(len(score.mean)))
    rows = [(None, name, 0, *pair) for name, pair in zip(score.columns, score.alleles, strict=True)]
    return Held(pd.DataFrame(), rows, np.empty((len(rows), 0)), "the model")
