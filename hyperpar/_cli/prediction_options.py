"""The options of `assess` and `predict`."""

from dataclasses import dataclass
from typing import Annotated

import typer

from hyperpar._cli.options import AsJson, Text, Texts, Times, _columns, _files, _method, _output


def _argument(about: str, metavar: str) -> object:
    return typer.Argument(help=about, metavar=metavar, show_default=False, rich_help_panel="Data")


@dataclass(frozen=True)
class Validation:
    """The folds, and the estimator in each."""

    folds: Annotated[Text, _method("Number of folds (10), or a column of them.", "N|COL")] = None
    fold_groups: Annotated[Text, _method("Keep each of these groups in one fold.", "COL")] = None
    seed: Annotated[int, _method("Seed of the folds (0).", "N")] = 0
    method: Annotated[str, _method("One of the methods below (auto).", "NAME")] = "auto"
    penalty: Annotated[float | None, _method("Hold the penalty at this value.", "VALUE")] = None
    solver: Annotated[str, _method("auto (default), exact or iterative.", "NAME")] = "auto"
    predictions: Annotated[Text, _output("Save the held-out predictions.", "FILE")] = None


@dataclass(frozen=True)
class NewData:
    """A saved model, and the samples that it is to predict."""

    model: Annotated[str, _argument("A file that --save wrote.", "MODEL")]
    data: Annotated[list[str], _argument("The new samples: tables or genotypes.", "DATA")]
    pheno: Annotated[Texts, _columns("File with the covariates, if DATA lacks them.", "FILE")] = (
        None
    )
    covar: Annotated[Texts, _columns("A further file of covariates.", "FILE")] = None
    id: Annotated[Text, _columns("Column of sample IDs, if it is not detected.", "COL")] = None
    transpose: Annotated[bool, _files("DATA has samples in columns.", None, "--transpose")] = False
    object: Annotated[Text, _files("R object or sheet of DATA.", "NAME", "--object", "--sheet")] = (
        None
    )
    header: Annotated[
        bool | None, _files("Whether DATA has a header.", None, "--header/--no-header")
    ] = None
    decimal: Annotated[Text, _files("Decimal mark, if it is ambiguous.", "MARK")] = None
    encoding: Annotated[Text, _files("Encoding of text that is not UTF-8.", "NAME")] = None
    missing: Annotated[Texts, _files("Further codes for a missing value.", "CODE")] = None
    sample: Annotated[Text, _files("The samples of a BGEN or BIMBAM file.", "FILE")] = None
    impute: Annotated[Text, _files("Set missing predictors to the training mean.", "mean")] = None
    times: Times = None
    predictions: Annotated[
        Text, _output("Save the predictions as CSV.", "FILE", "--predictions", "--table", "--out")
    ] = None
    json: AsJson = False
