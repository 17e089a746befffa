"""A figure per setting, in the paper's arrangement, as PNG and PDF."""

import textwrap
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cbook import boxplot_stats
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, LogLocator, MaxNLocator

from validation._drafts import replacing
from validation._paper.settings import Setting
from validation._reproduction.summary import cap

SYMBOLS = {"tau2": "τ²", "sigma2": "σ²", "penalty": "penalty λ", "h2": "h²", "sigma": "\u03c3"}
_PAPER, _OURS, _R, _TRUTH, _CUT = "#cfe3e8", "#f6d9a8", "#dcd0ea", "#c62828", "#1a1a1a"
_HEIGHT, _ABOVE, _BELOW, _GAP, _PER_BOX, _PER_LETTER = 3.7, 0.68, 0.95, 0.68, 0.36, 0.088  # inches
_RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
_PREDICTORS = {"GCV": ("s", "#1a1a1a"), "fridge": ("o", "#d55e00"), "MML": ("^", "#0072b2")}


def save(setting: Setting, rows: pd.DataFrame, folder: Path) -> None:
    figure = draw(setting, rows)
    with replacing(folder / f"{setting.name}.png") as draft:
        figure.savefig(draft, dpi=110)
    with replacing(folder / f"{setting.name}.pdf") as draft:
        figure.savefig(draft, metadata={"CreationDate": None})


def draw(setting: Setting, rows: pd.DataFrame) -> Figure:
    if setting.kind == "weight_gain":
        figure, (ax,) = _panels([9.0])
        _prediction_errors(ax, rows[rows["quantity"] == "prediction"])
        shown = "Errors of prediction under each penalty"
    elif setting.kind == "glm":
        figure = _penalties(setting, rows[rows["quantity"] == "penalty"])
        shown = f"Penalties estimated from {_replicates(rows)}"
    else:
        shown = f"Estimates from {_replicates(rows)}"
        panels = {q: rows[rows["quantity"] == q] for q in SYMBOLS if q in set(rows["quantity"])}
        least = 4.2 if len(panels) == 1 else 1.7
        figure, axes = _panels(
            [max(least, _PER_BOX * p["method"].nunique()) for p in panels.values()]
        )
        for ax, panel in zip(axes, panels.values(), strict=True):
            _boxes(ax, setting, panel)
    # Matplotlib's own wrapping would read dollar signs in a file's name as mathematics.
    letters = int(figure.get_figwidth() / _PER_LETTER)
    title = textwrap.fill(f"{shown}. {setting.title} ({setting.figure})", letters, max_lines=2)
    figure.text(0.01, 0.975, title, va="top", weight="bold", size=10, parse_math=False)
    return figure


def _replicates(rows: pd.DataFrame) -> str:
    return f"{rows.groupby(['method', 'quantity']).size().max():,} simulated data sets"


def _penalties(setting: Setting, rows: pd.DataFrame) -> Figure:
    """Draw all methods on one axis, and then each one's box on an axis of its own.

    A GLM's penalties span many powers of ten, on which a precise method's box would be a line.
    """
    methods = dict(list(rows.groupby("method", sort=False)))
    figure, (shared, *own) = _panels([max(1.7, 0.5 * len(methods))] + [0.9] * len(methods))
    _boxes(shared, setting, rows, boxed=False)
    for ax, part in zip(own, methods.values(), strict=True):
        _boxes(ax, setting, part)
        ax.set_title(f"median {_number(_ratio(part))}\ntimes the truth", size=8.5, loc="left")
        # A lone estimate at the cap would flatten the box again; the shared axis shows it.
        truth = part["truth"].median()
        (box,) = boxplot_stats(np.log10(np.clip(part["value"], *_range(setting, "penalty", truth))))
        reach = np.array([box["whislo"], box["whishi"], np.log10(truth)])
        low, high = reach.min() - 0.1, reach.max() + 0.1
        ax.set_ylim(low, high)
        if high - low < 2:
            marks = LogLocator(subs=(1, 2, 5) if high - low > 0.8 else (1, 1.5, 2, 3, 5, 7))
            ticks = np.log10(marks.tick_values(10**low, 10**high))
            ax.yaxis.set_major_locator(FixedLocator(ticks.tolist()))
            ax.yaxis.set_major_formatter(FuncFormatter(lambda power, _: _number(10**power)))
    return figure


def _ratio(rows: pd.DataFrame) -> float:
    return float(f"{(rows['value'] / rows['truth']).median():.2g}")


def _panels(widths: list[float]) -> tuple[Figure, list[Axes]]:
    """Place the axes by hand: a layout engine would take longer than the simulations."""
    total = sum(widths) + _GAP * len(widths) + 0.15
    figure = Figure((total, _HEIGHT))
    lefts = np.cumsum([_GAP, *(width + _GAP for width in widths[:-1])])
    bottom, height = _BELOW / _HEIGHT, 1 - (_ABOVE + _BELOW) / _HEIGHT
    axes = [
        figure.add_axes((left / total, bottom, width / total, height))
        for left, width in zip(lefts, widths, strict=True)
    ]
    for ax in axes:
        ax.tick_params(labelsize=8.5)
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def _boxes(ax: Axes, setting: Setting, rows: pd.DataFrame, boxed: bool = True) -> None:
    quantity, truth = rows["quantity"].iloc[0], rows["truth"].median()
    low, high = _range(setting, quantity, truth)
    scale = _scale(ax, setting, quantity, truth)
    groups = {str(m): group["value"].to_numpy() for m, group in rows.groupby("method", sort=False)}
    shown = [scale(np.clip(values, low, high)) for values in groups.values()]
    boxes = ax.boxplot(
        shown,
        widths=0.62,
        patch_artist=True,
        showfliers=False,
        showcaps=False,
        medianprops={"color": _CUT, "linewidth": 1.5},
        whiskerprops={"linewidth": 0.8, "visible": boxed},
    )
    for box, label in zip(boxes["boxes"], groups, strict=True):
        colour = _OURS if label.endswith("*") else _R if label.endswith("(R)") else _PAPER
        box.set(facecolor=colour, linewidth=0.8, visible=boxed)

    values, y = np.concatenate(list(groups.values())), np.concatenate(shown)
    centres = np.repeat(np.arange(1, len(shown) + 1), [len(column) for column in shown])
    x = centres + np.random.default_rng(0).uniform(-0.22, 0.22, len(centres))
    above, below = values > high, values < low
    inside = ~(above | below)
    ax.plot(x[inside], y[inside], "o", color="black", alpha=0.2, ms=3, mew=0, zorder=3)
    for cut, marker in ((above, "^"), (below, "v")):
        ax.plot(x[cut], y[cut], marker, color=_CUT, mfc="none", ms=5, mew=0.6, zorder=3)
    ax.axhline(scale(truth), color=_TRUTH, linestyle="--", linewidth=1.2, zorder=4)
    ax.set_xticks(
        range(1, len(groups) + 1), groups, rotation=50, ha="right", rotation_mode="anchor"
    )
    note = f"  (△▽ {np.sum(~inside)} truncated)" if not inside.all() else ""
    ax.set_title(SYMBOLS[quantity] + note, size=9.5, loc="left", y=1.0)


def _range(setting: Setting, quantity: str, truth: float) -> tuple[float, float]:
    if quantity == "h2":
        return 0.0, 1.0
    return truth / cap(setting) if setting.kind == "glm" else 0.0, truth * cap(setting)


def _scale(ax: Axes, setting: Setting, quantity: str, truth: float) -> Any:
    """As in the paper, a penalty is on a square-root axis, or for a GLM on a logarithmic one."""
    if quantity != "penalty":
        ax.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
        return np.asarray
    if setting.kind == "glm":
        ax.yaxis.set_major_locator(MaxNLocator(6, integer=True))
        ax.yaxis.set_major_formatter(FuncFormatter(lambda power, _: _power_of_ten(round(power))))
        return np.log10
    marks = [float(f"{truth * multiple:.2g}") for multiple in (0, 0.25, 0.5, 1, 2, 5, 10, 20)]
    ax.yaxis.set_major_locator(FixedLocator(np.sqrt(marks[:1] + marks[2:]).tolist()))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda root, _: _number(root**2)))
    return np.sqrt


def _power_of_ten(power: int) -> str:
    return _number(10.0**power) if power < 5 else "10" + str(power).translate(_RAISED)


def _number(value: float) -> str:
    return f"{value:,.0f}" if 100 <= value < 1e7 else f"{value:.3g}"


def _prediction_errors(ax: Axes, rows: pd.DataFrame) -> None:
    rows = rows.assign(size=(rows["value"] - rows["truth"]).abs())
    sizes = rows.pivot(index="case", columns="method", values="size").sort_values("GCV")
    for label, (marker, colour) in _PREDICTORS.items():
        ranks = range(1, len(sizes) + 1)
        ax.plot(ranks, sizes[label], marker, color=colour, ms=4, alpha=0.8, mew=0, label=label)
    ax.set_xlabel("Left-out samples, sorted by the error of GCV", size=9)
    ax.set_title("Absolute prediction error", size=9.5, loc="left")
    ax.legend(frameon=False, fontsize=9)
