"""Box plots of a simulation's scores. This is the only module that needs matplotlib."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib import __version_info__, rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...wording import shortened

PAPER_STATICS = ("optimal", "random", "worst")
_PANELS = (
    ("apfd", "APFD\n(higher is better)"),
    ("apfdc", "APFDc\n(higher is better)"),
    ("first_failure", "Share of time to the first failure\n(lower is better)"),
)
# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#56b4e9", "#e69f00", "#009e73", "#cc79a7", "#f0e442", "#d55e00", "#0072b2")
METRIC_AXIS_LIMITS = (-0.03, 1.03)
LONGEST_LABEL = 36
DPI = 150
MAX_HEIGHT_INCHES = 200
"""A figure with many rows is no taller than this, since bitmaps have a limit on their size."""


def save_plot(scores: pd.DataFrame, path: Path, *, paper: bool) -> None:
    """Draw box plots of `run_scores` into a file, in the format that the file's suffix names.

    `scores` has a row per history, strategy and run. `paper` selects the paper's layout. Raises
    ValueError if the suffix names no known format, and OSError if the file cannot be written.
    """
    # A name with two dollar signs must not be read as a formula, whatever the user's settings say.
    with rc_context(
        {"text.parse_math": False, "text.usetex": False, "svg.fonttype": "none", "font.size": 9}
    ):
        figure = paper_figure(scores) if paper else comparison_figure(scores)
        figure.supxlabel(
            "Boxes span the middle half of the runs. Line: median. Diamond: mean.", fontsize="small"
        )
        # Left to itself, matplotlib would add a suffix to a path that has none.
        figure.savefig(path, format=path.suffix[1:].lower() or "png", dpi=DPI)


def paper_figure(scores: pd.DataFrame) -> Figure:
    """Return the paper's figure: APFD in a column per static order, with a box per history.

    The top row shows each static order alone, and the bottom row shows it with `cp`.
    """
    histories = list(scores["history"].unique())
    figure = Figure(figsize=(max(8, 2 + 0.85 * len(histories)), 7), layout="constrained")
    top, bottom = figure.subplots(2, len(PAPER_STATICS), sharex=True, sharey=True, squeeze=False)
    for static, alone, with_cp in zip(PAPER_STATICS, top, bottom, strict=True):
        alone.set_title(f"Static: {static}")
        with_cp.set_title(f"{static.capitalize()} + dynamic: CP")
        panels = (alone, static, COLOURS[0]), (with_cp, f"{static}+cp", COLOURS[1])
        for axes, strategy, colour in panels:
            for place, history in enumerate(histories):
                values = _scores_of(scores, history, strategy)["apfd"]
                _draw_box(axes, values, place, colour, upright=True)
            axes.set(xlim=(-0.7, len(histories) - 0.3), ylim=METRIC_AXIS_LIMITS)
            axes.grid(axis="y", alpha=0.3)
        with_cp.set_xticks(
            range(len(histories)), _labels(histories), rotation=90 if len(histories) > 1 else 0
        )
    for axes in (top[0], bottom[0]):
        axes.set_ylabel("APFD (higher is better)")
    return figure


def comparison_figure(scores: pd.DataFrame) -> Figure:
    """Return a figure with a column per metric, and a box for each history and strategy.

    Each history has a row for its heading, and under it a named row per strategy.
    """
    strategies = list(scores["strategy"].unique())
    rows: list[tuple[str, str | None]] = []
    for history in scores["history"].unique():
        rows += [(history, strategy) for strategy in (None, *strategies)]
    figure = Figure(
        figsize=(11, min(1.4 + 0.21 * len(rows), MAX_HEIGHT_INCHES)), layout="constrained"
    )
    columns = figure.subplots(1, len(_PANELS), sharey=True, squeeze=False)[0]
    for axes, (metric, title) in zip(columns, _PANELS, strict=True):
        for place, (history, strategy) in enumerate(rows):
            if strategy is None:
                axes.axhspan(place - 0.4, place + 0.4, color="0.93", linewidth=0)
            else:
                colour = COLOURS[strategies.index(strategy) % len(COLOURS)]
                values = _scores_of(scores, history, strategy)[metric]
                _draw_box(axes, values, place, colour, upright=False)
        axes.set(title=title, xlim=METRIC_AXIS_LIMITS, ylim=(len(rows) - 0.3, -0.7))
        axes.tick_params(left=False, top=True, labeltop=len(strategies) + 1 < len(rows))
        axes.grid(axis="x", alpha=0.3)
    columns[0].set_yticks(
        range(len(rows)), _labels([strategy or history for history, strategy in rows])
    )
    for label, (_, strategy) in zip(columns[0].get_yticklabels(), rows, strict=True):
        label.set_fontweight("normal" if strategy else "bold")
    return figure


def _scores_of(scores: pd.DataFrame, history: str, strategy: str) -> pd.DataFrame:
    return scores[(scores["history"] == history) & (scores["strategy"] == strategy)]


def _draw_box(
    axes: Axes, values: pd.Series[float], place: int, colour: str, *, upright: bool
) -> None:
    # matplotlib 3.10 renamed this argument.
    direction: dict[str, Any] = {"orientation": "vertical" if upright else "horizontal"}
    if __version_info__ < (3, 10):
        direction = {"vert": upright}
    axes.boxplot(
        values.dropna().to_numpy(dtype=float),
        positions=[place],
        widths=0.65,
        manage_ticks=False,
        patch_artist=True,
        showmeans=True,
        boxprops={"facecolor": colour, "linewidth": 0.7},
        medianprops={"color": "black", "linewidth": 1.5},
        meanprops={
            "marker": "D",
            "markersize": 3.5,
            "markerfacecolor": "white",
            "markeredgecolor": "black",
        },
        flierprops={"marker": ".", "markersize": 3, "markeredgecolor": "0.45"},
        **direction,
    )


def _labels(names: Sequence[str]) -> list[str]:
    return [shortened(str(name), LONGEST_LABEL) for name in names]
