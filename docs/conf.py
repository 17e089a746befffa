"""The site. Its front page and contents are the README's, and its reference is the code's."""

import os
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

from sphinx.application import Sphinx
from sphinx.util.inspect import TypeAliasForwardRef

DOCS = Path(__file__).parent
sys.path.insert(0, str(DOCS.parent))

project = html_title = "hyperpar"
release = import_module("hyperpar").__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]
root_doc = "index"
exclude_patterns = ["_build"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
smartquotes = False  # they would turn --flag into a dash, and X' into a quotation
default_role = "code"
autodoc_member_order = "groupwise"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented"
autodoc_preserve_defaults = True
_ALIASES = """ArrayLike Array VectorLike TableLike MatrixLike PredictorsLike MethodLike MethodsLike
FamilyLike SolverLike FoldsLike PenaltyLike SeedLike Values Coefficients FactorsLike
ColumnWeightsLike GroupsLike RResult"""
autodoc_type_aliases = {name: name for name in _ALIASES.split()}
TypeAliasForwardRef.__repr__ = lambda self: self.name  # within a union, Sphinx prints the repr
strip_signature_backslash = True  # or alpha_ would lose its underscore
napoleon_use_ivar = True
add_module_names = toc_object_entries = True
toc_object_entries_show_parents = "hide"
html_theme = "furo"
html_static_path, html_css_files = ["_static"], ["site.css"]
html_show_copyright = html_show_sphinx = html_copy_source = False

_PACKAGES = ("hyperpar", "rbridge", "validation")


def _front_page() -> str:
    """The README, and a table of contents from the lists of pages under its heading "Docs"."""
    readme = (DOCS.parent / "README.md").read_text(encoding="utf-8").replace("](docs/", "](")
    trees = []
    for section in readme.split("\n## Docs\n")[1].split("\n### ")[1:]:
        caption, pages = (
            section.partition("\n")[0],
            re.findall(r"^\| \[.*?\]\((.*?)\)", section, re.M),
        )
        if caption == "Reference":
            pages += [f"reference/{name}" for name in (*_PACKAGES, "commands")]
        trees.append("\n".join(["```{toctree}", f":caption: {caption}", ":hidden:", *pages, "```"]))
    return "\n\n".join([readme, *trees])


def _python_page(package: str) -> str:
    module, title = import_module(package), f"All of {package}"
    lines = [title, "=" * len(title), f".. module:: {package}"]
    for name in sorted(module.__all__, key=lambda name: (name[0].isupper(), name.lower())):
        value = getattr(module, name)
        if isinstance(value, type):
            skipped = "object,BaseException,BaseEstimator,_MetadataRequester,RegressorMixin"
            options = f"   :members:\n   :inherited-members: {skipped},ClassifierMixin"
            requests = ",".join(member for member in dir(value) if member.endswith("_request"))
            options += f"\n   :exclude-members: {requests}" * bool(requests)
            lines.append(f".. autoclass:: {name}\n{options}")
        else:
            lines.append(f".. autofunction:: {name}")
    return "\n".join(lines[:2]) + "\n\n" + "\n\n".join(lines[2:]) + "\n"


def _commands_page() -> str:
    from typer.main import get_command

    parts = ["# All commands"]
    names = {
        "hyperpar": get_command(import_module("hyperpar._cli.app").app).commands,
        "validation": import_module("validation.__main__").COMMANDS,
        "rbridge": get_command(import_module("rbridge.__main__").app).commands,
    }
    for package, commands in names.items():
        for name in commands:
            call = [sys.executable, "-m", package, name, "--help"]
            plain = {**os.environ, "TYPER_USE_RICH": "0", "COLUMNS": "88"}
            text = subprocess.check_output(call, cwd=DOCS.parent, env=plain, encoding="utf-8")
            parts += [f"## {package} {name}", f"```text\n{text.strip()}\n```"]
    return "\n\n".join(parts) + "\n"


def _generate(app: Sphinx) -> None:
    pages = {f"reference/{package}.rst": _python_page(package) for package in _PACKAGES}
    pages |= {"index.md": _front_page(), "reference/commands.md": _commands_page()}
    (DOCS / "reference").mkdir(exist_ok=True)
    for name, text in pages.items():
        (DOCS / name).write_text(text, encoding="utf-8")


def _link_readme(app: Sphinx, page: str, source: list[str]) -> None:
    source[0] = source[0].replace("../README.md", "index.md")


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", _generate)
    app.connect("source-read", _link_readme)
