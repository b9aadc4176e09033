"""How every picture looks, and how it becomes a file."""

import textwrap
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from stoptables.model.cell import Cell
from stoptables.model.durations import name_step
from stoptables.model.notation import spell_count
from stoptables.plots.derived import ending
from stoptables.results.solution import Solution

INK, FILL = "#123a5e", "#a9cbe8"
# Colour is never the only difference between two lines.
LINES: tuple[dict[str, Any], ...] = tuple(
    {"color": colour, "linestyle": dashes}
    for colour, dashes in (
        ("#0072b2", "-"),
        ("#d55e00", (0, (5, 2))),
        ("#00795a", (0, (1, 1.3))),
        ("#a0457e", (0, (6, 1.5, 1, 1.5))),
        ("#8a6d00", (0, (2.5, 2.5))),
        ("#444444", (0, (6, 1.5, 1, 1.5, 1, 1.5))),
        ("#3b93c4", (0, (11, 2))),
        ("#7a3b00", (0, (1, 3))),
    )
)
HATCHED: dict[str, Any] = {"facecolor": "white", "edgecolor": "#555555", "hatch": "//////"}

_SETTINGS = {
    "text.parse_math": False,  # names are the user's, and are plain text
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "legend.handlelength": 3,
    "hatch.linewidth": 0.7,
    "savefig.dpi": 120,
    "svg.fonttype": "none",
    "svg.hashsalt": "stoptables",
    "pdf.fonttype": 42,
}
# Without a date, the same tables give the same bytes.
_METADATA: dict[str, dict[str, Any]] = {".png": {}, ".svg": {"Date": None}, ".pdf": {"CreationDate": None}}
_MOST_SHOWN = 5
_LEGEND_WIDTH = 110  # characters
_UNLIKELY = 1e-3
_turn = threading.Lock()  # matplotlib's settings are global


def save(draw: Callable[[], Figure], file: Path) -> None:
    with _turn, style.context(["default", _SETTINGS]):
        draw().savefig(file, metadata=_METADATA[file.suffix])


def sheet(title: str, subtitle: str, panels: int = 1, height: float = 3.9) -> tuple[Figure, list[Axes]]:
    """A figure with panels one above another, on one x axis."""
    lines = [*textwrap.wrap(title, 85), *textwrap.wrap(subtitle, 85)]
    figure = Figure(figsize=(7, max(height, 1.5 + 1.4 * panels)), layout="constrained")
    figure.suptitle("\n".join(lines), fontsize=10, linespacing=1.4)
    return figure, list(figure.subplots(panels, sharex=True, squeeze=False)[:, 0])


def heading(cell: Cell) -> str:
    parts = [f"n = {cell.n:,}"] if cell.n else []
    if cell.problem.has_k:
        parts.append(f"k = {cell.k:,}")
    if cell.picks > 1:
        parts.append(f"{cell.picks:,} picks")
    name = f"{cell.problem.name}, {cell.problem.segment}" if cell.problem.segment else cell.problem.name
    return f"{name}: {', '.join([*parts, f'{cell.horizon.name} horizon', *cell.problem.spell_options()])}"


def summary(solution: Solution) -> str:
    # A chance of 0.9999998 must not read as certainty.
    short = f"{solution.value:.6g}"
    return f"value {solution.value:.15g}" if len(short) == 1 else f"value {short}"


def legend(figure: Figure, handles: Sequence[Artist]) -> None:
    """Under the panels, in one row if that fits."""
    widths = [len(str(handle.get_label())) + 10 for handle in handles]
    if handles:
        columns = len(widths) if sum(widths) <= _LEGEND_WIDTH else max(1, _LEGEND_WIDTH // max(widths))
        rows = -(-len(widths) // columns)
        figure.legend(handles=handles, loc="outside lower center", ncols=-(-len(widths) // rows))


def label_y(figure: Figure, panels: Sequence[Axes], label: str) -> None:
    if len(panels) == 1:
        panels[0].set_ylabel(label)
    else:
        figure.supylabel(label, fontsize=9)


def spread(top: int) -> list[int]:
    """1..top, or as many as a picture has room for: closer together near 1, where they differ most."""
    if top <= _MOST_SHOWN:
        return list(range(1, top + 1))
    rising = np.geomspace(1, top, _MOST_SHOWN).tolist()
    return [max(place, round(x)) for place, x in enumerate(rising, 1)]


def picks_left(count: int) -> str:
    return f"{spell_count(count, 'pick')} left"


def whole_ticks(axis: Axis, most: int = 8) -> None:
    axis.set_major_locator(MaxNLocator(most, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    plain_ticks(axis)


def log_ticks(axis: Axis, span: float) -> None:
    """Plain numbers on a log axis whose ends are a factor `span` apart."""
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if span < 300 else (1,)))
    plain_ticks(axis)
    axis.set_minor_formatter(NullFormatter())


def plain_ticks(axis: Axis) -> None:
    axis.set_major_formatter(FuncFormatter(_number))


def _number(value: float, _: object) -> str:
    return f"{value:,.0f}" if 100 <= value < 1e9 else f"{value + 0:.4g}"


def step_axis(axes: Axes, last: int, label: str = "step t") -> None:
    margin = 0.01 * last  # so that the frame does not hide a last step that is thinner than a line
    axes.set_xlim(0.5 - margin, last + 0.5 + margin)
    axes.set_xlabel(label)
    whole_ticks(axes.xaxis, 10 if last < 10**4 else 6)


def name_axis(cell: Cell) -> str:
    return f"{name_step(cell.problem.step)} t"


def steps_shown(solution: Solution) -> tuple[int, str]:
    """The last step to draw, and the axis's label. Most stored steps of an unbounded horizon never come."""
    cell = solution.cell
    if cell.horizon.ends_by(cell.n):
        return solution.max_steps, name_axis(cell)
    if cell.horizon.is_endless:
        return min(
            max(solution.stop_p90, 5), solution.max_steps
        ), f"{name_axis(cell)} (the same holds at every later step)"
    likely = int(np.count_nonzero(ending(cell).reached >= _UNLIKELY))
    last = min(max(likely, solution.skip + 2), solution.max_steps)
    if last < likely:
        return last, f"{name_axis(cell)} (later steps are not stored)"
    return last, f"{name_axis(cell)} (later steps are reached with chance below {_UNLIKELY:g})"
