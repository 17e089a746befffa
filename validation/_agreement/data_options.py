"""The options that describe the user's files, which several commands share."""

import functools
import inspect
import sys
import warnings
from collections.abc import Callable
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Annotated, Any, TypeAlias

import typer

import hyperpar as hp
from validation._agreement.case import Case, from_inputs

Timeout: TypeAlias = Annotated[float | None, typer.Option(help="Seconds for each call of R.")]
_MODEL = ("impute", "no_intercept", "no_standardize", "transform")
_PER_RECORD = ("fixed", "offset", "weights", "random", "interaction", "strata")


def option(text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="With DATA")


@dataclass(frozen=True)
class DataOptions:
    """Each is the option of the same name of `hyperpar estimate`."""

    response: Annotated[str | None, option("Response column; time,event for Cox.")] = None
    pheno: Annotated[str | None, option("File with the response and covariates.")] = None
    id: Annotated[str | None, option("Column of sample IDs.", "--id")] = None
    fixed: Annotated[str | None, option("Unpenalised columns: A,B.")] = None
    categorical: Annotated[str | None, option("Covariates that are groups: A,B.")] = None
    drop: Annotated[str | None, option("Columns to leave out: A,B.")] = None
    family: Annotated[str | None, option("As for `hyperpar estimate`.")] = None
    offset: Annotated[str | None, option("Column added to the linear predictor.")] = None
    trials: Annotated[str | None, option("Binomial trials: a column or a number.")] = None
    maf: Annotated[float | None, option("Lowest minor allele frequency.")] = None
    impute: Annotated[str | None, option("'mean' fills in missing predictors.")] = None
    transpose: Annotated[bool, option("Samples are columns.", "--transpose")] = False
    no_intercept: Annotated[bool, option("Fit no intercept.", "--no-intercept")] = False
    no_standardize: Annotated[bool, option("Keep the scales.", "--no-standardize")] = False
    groups: Annotated[str | None, option("File that gives each column a group.")] = None
    weights: Annotated[str | None, option("Column with each record's weight.")] = None
    random: Annotated[str | None, option("Random factors: A,B.")] = None
    interaction: Annotated[str | None, option("Factor between whose levels X differs.")] = None
    strata: Annotated[str | None, option("For Cox: column of strata.")] = None
    transform: Annotated[str | None, option("Of the response: log or rank.")] = None

    def refuse_without_data(self, command: str, *others: object) -> None:
        if any(asdict(self).values()) or any(others):
            raise hp.InputError(
                f"Those options describe a data file. Name it: {command} DATA --response COL"
            )

    def read(self, files: list[str]) -> tuple[Any, Any, dict[str, Any]]:
        """Give X, y and the keywords that describe the model."""
        given = {k: v for k, v in asdict(self).items() if v and k not in _MODEL}
        dataset = hp.read_dataset(files, **{"response": (), **given})
        for text in dataset.notes:
            note(text)
        family = self.family or "gaussian"
        model = {name: getattr(dataset, name) for name in _PER_RECORD} | {
            "family": family if dataset.trials is None else hp.Binomial(trials=dataset.trials),
            "intercept": not self.no_intercept,
            "standardize": not self.no_standardize,
            "impute": self.impute,
            "transform": self.transform,
        }
        return dataset.X, dataset.y, model

    def case(self, files: list[str]) -> Case:
        X, y, model = self.read(files)
        case, notes = from_inputs(", ".join(Path(file).name for file in files), X, y, **model)
        for text in notes:
            note(text)
        return case


def with_data_options(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer each field as an option, and hand the command all of them as `reading`."""

    @functools.wraps(command)
    def wrapper(**given: Any) -> None:
        reading = DataOptions(
            **{field.name: given.pop(field.name) for field in fields(DataOptions)}
        )
        with warnings.catch_warnings():  # each is among the notes, which are printed
            warnings.simplefilter("ignore", hp.HyperparWarning)
            command(reading=reading, **given)

    own = [p for p in inspect.signature(command).parameters.values() if p.name != "reading"]
    shared = inspect.signature(DataOptions).parameters.values()
    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (*own, *shared)]
    vars(wrapper)["__signature__"] = inspect.Signature(parameters)
    wrapper.__annotations__ = {p.name: p.annotation for p in parameters}
    return wrapper


def note(text: str) -> None:
    print(f"Note: {text}", file=sys.stderr)
