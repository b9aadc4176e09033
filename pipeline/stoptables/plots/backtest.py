"""A backtest: promised and achieved from search to search, and their means beside those of the simple rules."""

import textwrap
from collections.abc import Mapping

import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stoptables.plots import style

_MOST_POINTS = 60


def draw_backtest(title: str, searches: pl.DataFrame, means: Mapping[str, tuple[float, float | None]]) -> Figure:
    """`means` has the mean and the standard error of each column to draw."""
    figure = Figure(figsize=(7, 5.6), layout="constrained")
    figure.suptitle(textwrap.fill(title, 85), fontsize=10)
    above, below = figure.subplots(2, height_ratios=(2, 1))
    _draw_course(above, searches, list(means))
    for place, ((mean, error), line) in enumerate(zip(means.values(), style.LINES, strict=False)):
        below.errorbar(mean, place, xerr=2 * (error or 0), fmt="o", color=line["color"], capsize=3)
    below.set_yticks(range(len(means)), list(means))
    below.set_ylim(len(means) - 0.5, -0.5)
    below.set_xlabel("mean of all searches, with two standard errors each way")
    style.plain_ticks(below.xaxis)
    style.legend(figure, above.get_lines())
    return figure


def _draw_course(axes: Axes, searches: pl.DataFrame, names: list[str]) -> None:
    """Neighbours are averaged where there are too many to tell apart."""
    start = pl.col("start")
    stretch = (start - start.min()) * _MOST_POINTS // (start.max() - start.min() + 1)
    points = searches.group_by(stretch.alias("stretch")).agg(pl.mean("start", *names)).sort("start")
    for name, line in zip(names, style.LINES, strict=False):
        is_main = name in ("promised", "achieved")
        marker = "o" if len(points) == 1 else None
        axes.plot(points["start"], points[name], label=name, linewidth=2 if is_main else 0.9, marker=marker, **line)
    axes.set_xlabel("step at which the search starts")
    axes.set_ylabel("result" if len(points) == len(searches) else "mean result of the searches near that step")
    style.whole_ticks(axes.xaxis)
    style.plain_ticks(axes.yaxis)
