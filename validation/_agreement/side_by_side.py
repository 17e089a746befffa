"""`python -m validation compare`."""

from pathlib import Path
from typing import Annotated

import typer

import hyperpar as hp
import rbridge
from validation._agreement.data_options import DataOptions, Timeout, note, with_data_options
from validation._drafts import check_target, replacing

_PICTURES = (".png", ".pdf", ".svg")


@with_data_options
def main(
    reading: DataOptions,
    data: Annotated[list[str], typer.Argument(help="Your files, as for `hyperpar estimate`.")],
    baselines: Annotated[
        str | None,
        typer.Option(
            metavar="A,B",
            help="Among mgcv_reml, mgcv_ml, mgcv_gcv, glmnet, penalized, ridge and hilmm.",
        ),
    ] = None,
    timeout: Timeout = None,
    out: Annotated[Path | None, typer.Option(help="Write the table as CSV.")] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw it: .png, .pdf or .svg.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace files that exist.")] = False,
) -> None:
    """Show the native methods and the R baselines on your data, as one table and one plot."""
    for target in filter(None, (out, plot)):
        check_target(target, force)
    if plot and plot.suffix.lower() not in _PICTURES:
        raise hp.InputError(f"--plot must end in one of {', '.join(_PICTURES)}: {plot}.")
    X, y, model = reading.read(data)
    model["intercept"] = False if reading.no_intercept else None
    names = [name.strip() for name in baselines.split(",")] if baselines else None
    table = rbridge.compare(X, y, names, native=True, timeout=timeout, **model)
    for text in table.attrs["notes"]:
        note(text)
    numbers = table[["penalty", "tau2", "sigma2", "h2"]].rename_axis(None)
    print(numbers.to_string(na_rep="", float_format="{:.6g}".format))
    for label, text in table["note"][table["note"] != ""].items():
        note(f"{label}: {text}")
    if out:
        with replacing(out) as draft:
            table.to_csv(draft)
    if plot:
        from matplotlib.figure import Figure

        figure = Figure((7, 1.4 + 0.3 * len(table)), layout="constrained")
        hp.plot_comparison(table, figure.subplots())
        with replacing(plot) as draft:
            figure.savefig(draft, dpi=150)
