"""The examples in the README and the docs run, and print what the page says they print."""

import re

import pytest

from hyperpar._cli import run
from tests.shared import ROOT

PAGES = [ROOT / "README.md", *sorted(set((ROOT / "docs").glob("*.md")) - {ROOT / "docs/index.md"})]
TUTORIALS = sorted((ROOT / "docs/tutorials").glob("*.md"))
EXAMPLE = re.compile(
    r"(?:<!-- (?P<mark>needs-r|not-run) -->\n)?```python\n(?P<code>.*?)```\n"
    r"(?:\n```text\n(?P<output>.*?)```)?",
    re.DOTALL,
)


def examples(page, marks):
    return [found for found in EXAMPLE.finditer(page.read_text()) if found["mark"] in marks]


def runs():
    for page in PAGES:
        if examples(page, [None]):
            yield pytest.param(page, [None], id=page.name)
        if examples(page, ["needs-r"]):
            needs_r = pytest.mark.needs_r("mgcv", "glmnet")
            yield pytest.param(page, [None, "needs-r"], id=f"{page.name}-r", marks=needs_r)


@pytest.mark.parametrize(("page", "marks"), list(runs()))
def test_examples(page, marks, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    namespace = {"__name__": "example"}
    for example in examples(page, marks):
        exec(compile(example["code"], page.name, "exec"), namespace)
        printed = capsys.readouterr().out
        if example["output"]:
            assert printed.split() == example["output"].split()


@pytest.mark.parametrize("name", ["heritability", "trial", "predictor"])
def test_tutorials(name, tmp_path, monkeypatch, capsys):
    """Each command runs without a warning and prints the page's words, and its numbers to 1%."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    text = (ROOT / f"docs/tutorials/{name}.md").read_text()
    commands = re.findall(r"```console\n\$ hyperpar ((?:.*\\\n)*.*)\n((?s:.*?))```", text)
    assert len(commands) >= 2
    for command, output in commands:
        with pytest.raises(SystemExit) as ended:
            run(command.replace("\\\n", "").split())
        printed = capsys.readouterr()
        assert ended.value.code == 0 and "Warning" not in printed.err
        assert_same(printed.out, output, rel=0.01, abs=1e-7)
    for example in EXAMPLE.finditer(text):
        exec(example["code"], {})
        printed = capsys.readouterr().out
        if example["output"]:
            assert_same(printed, example["output"], abs=0.011)
    assert list(tmp_path.glob("*.png"))


def assert_same(printed, expected, **tolerance):
    number = re.compile(r"-?\d+\.?\d*(?:e[-+]\d+)?")
    assert number.sub("", printed).split() == number.sub("", expected).split()
    found, wanted = ([float(x) for x in number.findall(text)] for text in (printed, expected))
    assert found == pytest.approx(wanted, **tolerance)


def test_an_example_overwrites_nothing(tmp_path, capsys):
    (tmp_path / "trial.csv").write_text("mine")
    with pytest.raises(SystemExit) as ended:
        run(["example", "trial", "--out", str(tmp_path)])
    assert ended.value.code == 2 and "'trial.csv'" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize("page", PAGES + TUTORIALS, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, _, anchor in re.findall(r"\]\((?!https?:)([^)#]*)(#([^)]*))?\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text()
    names = [page.relative_to(ROOT).as_posix() for page in PAGES[1:] + TUTORIALS]
    assert [name for name in names if f"({name})" not in readme] == []
