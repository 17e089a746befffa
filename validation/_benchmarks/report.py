"""The results as a Markdown table, and the plot of time and memory against p."""

import platform
import re
import shutil
import subprocess
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

import joblib

from validation._benchmarks.results import Entry, Result

_COLUMNS = "Job", "hyperpar", "Peer", "Target", "Measured", "Answers", "Verdict"


def _line(cells: tuple[str, ...]) -> str:
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


def _said(*command: str) -> str:
    if not shutil.which(command[0]):
        return ""
    return subprocess.run(command, capture_output=True, text=True, check=False).stdout


def bolt_build() -> str:
    """Which BOLT is timed. Its speed depends on the BLAS that it was built with."""
    if not (path := shutil.which("bolt")):
        return ""
    release = re.search(r"BOLT-LMM, (v\S+)", _said(path, "--help"))
    package = _said("dpkg-query", "-W", "-f=${Version}", "bolt-lmm") * path.startswith("/usr/bin")
    library = re.search(r"lib\w*(blas|mkl)\w*", _said("ldd", path))
    return (
        f" BOLT-LMM {release[1] if release else 'of unknown version'}"
        + f", package bolt-lmm {package}" * bool(package)
        + f", with {library[0] if library else 'its BLAS built in'}."
    )


def heading(threads: int, remarks: str = "") -> str:
    processor = platform.processor() or platform.machine()
    with suppress(OSError, IndexError):
        processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba"))
    return (
        f"{processor}, {joblib.cpu_count()} cores, BLAS threads: {threads}; Python "
        f"{platform.python_version()}, {libraries}.{remarks} "
        "Median time (separate runs), peak memory.\n\n"
        f"{_line(_COLUMNS)}\n{'|---' * len(_COLUMNS)}|"
    )


def _cost(entry: Entry) -> str:
    if (timing := entry.timing) is None:
        return f"{'failed' if entry.failed else 'skipped'}: {entry.excuse}"
    seconds = timing.seconds
    if timing.stopped:
        return f"stopped after {seconds:.0f} s"
    time = f"{1000 * seconds:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"
    return f"{time} ({len(timing.times)}), {timing.peak / 1e6:,.0f} MB"


def _answers(result: Result) -> str:
    answer = result.ours.timing.answer if result.ours.timing else {}
    said = [f"h2 {answer['h2']:.4g}"] if "h2" in answer else []
    if result.job.agreement and result.answers:
        name = result.job.agreement.name
        said = [f"{name} {ours:.6g} and {theirs:.6g}" for ours, theirs in result.answers]
    if "h2_mc_se" in answer:
        said.append(f"Monte Carlo error {answer['h2_mc_se']:.2g}, {answer['passes']} passes")
    return "; ".join(said)


def row(result: Result) -> str:
    job, size = result.job, result.ours.size
    measured = (
        "over " * result.bounded(target) + target.words(figure)
        for target, figure in zip(job.targets, result.figures, strict=True)
        if figure is not None
    )
    return _line(
        (
            job.title + ("" if size is None else f", {size[0]:,} x {size[1]:,}"),
            _cost(result.ours),
            "; ".join(f"{peer.label}: {_cost(peer)}" for peer in result.peers),
            ", ".join(filter(None, map(str, job.targets))),
            ", ".join(measured),
            _answers(result),
            result.verdict,
        )
    )


def plot_scaling(results: list[Result], path: Path) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator

    figure = Figure(figsize=(8, 3.2), layout="constrained")
    time, memory = figure.subplots(1, 2, sharex=True)
    for result in results:
        points = sorted(
            (entry.size[1], entry.timing.seconds, entry.timing.peak / 1e6)
            for entry in (result.ours, *result.peers)
            if entry.size and entry.timing
        )
        p, seconds, peak = zip(*points, strict=True)
        time.loglog(p, seconds, "o-", label=result.job.scaling)
        memory.semilogx(p, peak, "o-")
    slope = [seconds[0] * value / p[0] for value in p]
    time.loglog(p, slope, ":", color="0.4", label="in proportion to p")
    time.set(xlabel="columns, p", ylabel="seconds")
    time.set_xticks(p, [f"{value:,}" for value in p])
    time.set_xticks([], minor=True)
    time.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    time.yaxis.set_major_formatter("{x:g}")
    time.set_yticks([], minor=True)
    memory.legend(*time.get_legend_handles_labels(), fontsize="small", loc="lower center", ncols=2)
    memory.set(xlabel="columns, p", ylabel="peak memory, MB", ylim=(0, 1.2 * memory.get_ylim()[1]))
    figure.suptitle(f"REML out of core, n = {(results[0].ours.size or [0])[0]:,}")
    figure.savefig(path, dpi=100)
