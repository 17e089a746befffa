"""`python -m validation`: one subcommand per kind of evidence."""

import codecs
import io
import sys
from importlib import import_module

COMMANDS = {
    "agree": ("agreement.command", "Compare native results with R's, live or recorded."),
    "record": ("agreement.record", "Record R's outputs as the references."),
    "compare": ("agreement.side_by_side", "Show native and R answers on your data, and plot them."),
    "reproduce": ("reproduction.command", "Redo the paper's comparisons and write a report."),
    "replay": ("replay.command", "Compare with the authors' stored results."),
    "report": ("rebuild", "Write the report of a stored `reproduce` or `replay` again."),
    "study": ("studies.command", "Measure coverage, test size and held-out error."),
    "benchmark": ("benchmarks.command", "Time hyperpar beside its peers."),
}
_SPELLINGS = {
    "\N{GREEK SMALL LETTER SIGMA}": "sigma",
    "τ": "tau",
    "λ": "lambda",
    "²": "2",
    "√": "sqrt ",
    "∞": "inf",
    "±": "+-",
}


def usage() -> str:
    rows = "\n".join(f"  {name:<10} {about}" for name, (_, about) in COMMANDS.items())
    return f"Usage: python -m validation COMMAND [--help] ...\n\nCommands:\n{rows}"


def _spell_out() -> str:
    """Register an error handler that writes what an encoding lacks in ASCII, and name it."""

    def spell(error: UnicodeError) -> tuple[str, int]:
        assert isinstance(error, UnicodeEncodeError)
        lacking = error.object[error.start : error.end]
        return "".join(_SPELLINGS.get(c) or ascii(c)[1:-1] for c in lacking), error.end

    codecs.register_error("spell_out", spell)
    return "spell_out"


def main(arguments: list[str]) -> None:
    """Run a subcommand. Each is a typer function `main` in its own module, loaded on demand."""
    for stream in (sys.stdout, sys.stderr):
        # Redirected output on Windows has a code page without Greek letters.
        if isinstance(stream, io.TextIOWrapper) and stream.errors in ("strict", "surrogateescape"):
            stream.reconfigure(errors=_spell_out())
    if arguments[:1] in (["--help"], ["-h"]):
        print(usage())
        return
    if not arguments or arguments[0] not in COMMANDS:
        print(usage(), file=sys.stderr)
        raise SystemExit(2)

    import typer

    import hyperpar as hp
    import rbridge

    name, *rest = arguments
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)
    app.command()(import_module(f"validation._{COMMANDS[name][0]}").main)
    try:
        app(rest, prog_name=f"python -m validation {name}")
    except (hp.InputError, rbridge.RError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        raise SystemExit(2) from None


if __name__ == "__main__":
    main(sys.argv[1:])
