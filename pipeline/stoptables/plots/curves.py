"""The pictures made of curves: thresholds, the distribution of the stopping time, and value against n."""

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from stoptables.model.arrays import Floats, Ints
from stoptables.model.durations import name_step
from stoptables.model.notation import spell_count
from stoptables.plots import style as look
from stoptables.plots.derived import accepted, as_floats, rewarded_ranks, stopping_chances, worth
from stoptables.results.phrases import name_turn
from stoptables.results.solution import Solution
from stoptables.serve.series import Series

_FEW_STEPS = 30  # each gets a dot
_MANY_STEPS = 1000
_BARS = 250
_LOSS_RANKS = (1, 2, 3, 5, 10)
_UNSEEN = 1e-4  # of the distribution of T, left off the right of the picture
_MARKERS = "os^Dv<>P"


def thresholds(solution: Solution) -> Figure:
    cell = solution.cell
    return (_offer_thresholds if cell.problem.sees_offers else _rank_thresholds)(solution)


def _threshold(solution: Solution, picks_left: int, last: int) -> Floats:
    """NaN, and so not drawn, where the end forces."""
    stored = as_floats(solution.policy.thresholds, picks_left)[1][:last]
    return np.where(np.isfinite(stored), stored, np.nan)


def outline(y: Floats) -> tuple[Ints, Floats]:
    """The few steps and heights that give a long curve its look: its ends, gaps and local extremes."""
    width = max(1, len(y) // _MANY_STEPS)
    blocks = y[: len(y) // width * width].reshape(-1, width)
    starts, ends = np.arange(len(blocks)) * width, np.geomspace(1, len(y), _MANY_STEPS).astype(int)
    gaps = np.flatnonzero(np.diff(np.isnan(y)))
    kept = (starts + blocks.argmin(1), starts + blocks.argmax(1), gaps, gaps + 1, ends - 1, len(y) - ends)
    at = np.unique(np.concatenate(kept))
    return at + 1, y[at]


def _offer_thresholds(solution: Solution) -> Figure:
    cell = solution.cell
    problem, (last, label) = cell.problem, look.steps_shown(solution)
    rule = f"accept an offer {'below' if problem.buy else 'above'} the line"
    if problem.weights:
        rule = "an offer takes the j-th largest free weight, for the least j whose line it is above"
    elif cell.end_forces:
        rule += ", and any offer once the line ends"
    figure, (axes,) = look.sheet(look.heading(cell), f"{look.summary(solution)}; {rule}")
    # Under these horizons a threshold depends on the steps to come, and moves only when they are few.
    backwards = (
        last > _MANY_STEPS and cell.horizon.family in ("fixed", "uniform") and not (problem.by_step or problem.market)
    )
    handles: list[Artist] = []
    for left, line in zip(look.spread(cell.picks), look.LINES, strict=False):
        name = f"j = {left:,}" if problem.weights else look.picks_left(left)
        (t, y), marker = outline(_threshold(solution, left, last)), "o" if last <= _FEW_STEPS else ""
        handles += axes.plot(last - t if backwards else t, y, label=name, marker=marker, markersize=4, **line)
    if backwards:
        axes.set_xscale("log")
        axes.set_xlim(last * 1.1, 0.9)
        axes.set_xlabel(f"{name_step(problem.step)}s still to come, n − t")
        look.log_ticks(axes.xaxis, last)
    else:
        look.step_axis(axes, last, label)
    axes.set_ylabel("threshold for the offer")
    axes.grid(color="#e6e6e6")
    look.legend(figure, handles if cell.picks > 1 else [])
    return figure


def _rank_thresholds(solution: Solution) -> Figure:
    cell = solution.cell
    losses, (last, label) = cell.problem.has_losses, look.steps_shown(solution)
    ranks = list(_LOSS_RANKS) if losses else look.spread(min(rewarded_ranks(cell), last))
    if not losses and (cell.problem.cost or cell.problem.outline(cell.k).least < 0 or (cell.problem.fallback or 0) < 0):
        ranks.append(rewarded_ranks(cell) + 1)  # a rank that earns nothing can then be worth accepting
    ranks = [rank for rank in ranks if rank <= last]
    worths = {rank: values[:last] * (-1 if losses else 1) for rank, values in worth(solution, ranks).items()}
    shown = look.spread(cell.picks)[::-1]
    rule = f"accept a relative rank whose curve is {'below' if losses else 'above'} the threshold"
    figure, panels = look.sheet(look.heading(cell), f"{look.summary(solution)}; {rule}", len(shown), 4.2)
    marker = "o" if last <= _FEW_STEPS else ""
    for left, axes in zip(shown, panels, strict=True):
        bar = _threshold(solution, left, last) * (-1 if losses else 1)
        handles: list[Artist] = [
            *axes.plot(*outline(bar), color="black", linewidth=2.2, marker=marker, markersize=4, label="threshold"),
            Line2D([], [], color=look.FILL, linewidth=6, label="accepted"),
        ]
        for (rank, y), line in zip(worths.items(), look.LINES, strict=False):
            # From the rules, not from the curves, which may be closer than a double can tell.
            _highlight(axes, np.where(accepted(solution, left, rank, rank)[:last] > 0, y, np.nan))
            handles += axes.plot(
                *outline(y), linewidth=1.3, marker=marker, markersize=2.5, label=f"rank {rank:,}", **line
            )
        axes.set_title(look.picks_left(left) if cell.picks > 1 else "")
        if losses and last > _FEW_STEPS:
            axes.set_yscale("log")
            # The curves cross where losses are low, far from where they begin and the threshold ends.
            low, high = 0.8 * np.nanmin(worths[1]), 6 * np.nanmax([np.nanmin(worths[ranks[-1]]), bar[0]])
            axes.set_ylim(np.nanmin([low, 0.8 * bar[0]]), high)
            look.log_ticks(axes.yaxis, high / low * len(shown))
    look.step_axis(panels[-1], last, label)
    given = "" if cell.horizon.is_fixed else f", given N {'>' if cell.problem.miss == 'last' else '≥'} t"
    look.label_y(figure, panels, f"expected {'loss' if losses else 'reward'} of the pick{given}")
    look.legend(figure, handles)
    return figure


def _highlight(axes: Axes, y: Floats) -> None:
    """A broad stroke under a curve where it is not NaN, and a dot where that is a single step."""
    drawn = np.pad(~np.isnan(y), 1)
    alone = np.flatnonzero(drawn[1:-1] & ~drawn[:-2] & ~drawn[2:])
    axes.plot(*outline(y), color=look.FILL, linewidth=6, solid_capstyle="butt", zorder=1)
    axes.plot(alone + 1, y[alone], "o", color=look.FILL, markersize=7, zorder=1)


def stopping(solution: Solution) -> Figure:
    cell = solution.cell
    picked, missed = stopping_chances(solution)
    below = np.cumsum(picked + missed)
    last = min(int(np.searchsorted(below, 1 - _UNSEEN)) + 1, len(below))
    # Bars of equal width. The last step has one to itself, as the end piles up there what is left.
    edges = np.append(np.arange(0, last - 1, -(-last // _BARS)), [last - 1, last])
    lower, upper = (np.add.reduceat(y[:last], edges[:-1]) / np.diff(edges) for y in (picked, picked + missed))

    turn, axis = name_turn(cell.problem), look.name_axis(cell)
    mean, sd = _figure(solution.expected_stop), _figure(solution.stop_sd)
    summary = f"T, the number of {turn}s {'seen' if turn == 'candidate' else 'taken'}: mean {mean}, sd {sd}"
    figure, (each, total) = look.sheet(look.heading(cell), summary, 2, 5)
    name = "the last pick is made" if cell.picks > 1 else "the pick is made"
    handles: list[Artist] = [each.stairs(lower, edges + 0.5, fill=True, color=look.FILL, label=name)]
    if missed.any():
        name = "the sequence ends with a pick unused"
        handles.append(
            each.stairs(upper, edges + 0.5, baseline=lower, fill=True, linewidth=0, label=name, **look.HATCHED)
        )
    each.stairs(upper, edges + 0.5, color=look.INK, linewidth=0.9)
    others = upper[:-1].max(initial=0)
    if upper[-1] > 3 * others > 0:
        each.set_ylim(0, 1.3 * others)
        each.set_title(f"off the scale: P(T = {last:,}) = {upper[-1]:.3g} ↓", loc="right")
    each.set_ylabel("P(T = t)" if last <= _BARS else "P(T = t), mean in each bar")
    look.plain_ticks(each.yaxis)

    steps = np.unique(np.append(np.linspace(1, last, _MANY_STEPS).astype(int), max(last - 1, 1)))
    joined = "steps-post" if last <= _MANY_STEPS else "default"
    total.plot(np.append(0.5, steps), np.append(0, below[steps - 1]), color=look.INK, drawstyle=joined)
    marks = {"mean": solution.expected_stop, "median": solution.stop_p50, "90% by": solution.stop_p90}
    for (name, step), line in zip(marks.items(), look.LINES[1:], strict=False):
        handles.append(total.axvline(step, linewidth=1.2, zorder=1.8, label=f"{name} {_figure(step)}", **line))
    total.set(ylim=(0, 1.03), ylabel="P(T ≤ t)")
    total.grid(axis="y", color="#e6e6e6")
    beyond = 1 - below[last - 1]
    look.step_axis(total, last, f"{axis} (T is later with chance {beyond:.1g})" if beyond > 1e-9 else axis)
    each.legend(handles=handles[:-3], loc="upper left", ncols=2, bbox_to_anchor=(0, 0), borderaxespad=0.6)
    look.legend(figure, handles[-3:])
    return figure


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 1000 else f"{value:.4g}"


def value(series: Sequence[Series]) -> Figure:
    problem = series[0].problem
    words = [(f"k = {s.k}", spell_count(s.picks, "pick"), f"{s.horizon} horizon") for s in series]
    varies = [len(set(column)) > 1 for column in zip(*words, strict=True)]
    telling = (problem.has_k, series[0].picks > 1, True)
    shared = [word for word, many, tells in zip(words[0], varies, telling, strict=True) if tells and not many]
    if problem.segment:
        shared.insert(0, f"segment {problem.segment!r}")
    title = problem.name + (f": {', '.join(shared)}" if shared else "")
    figure, (axes,) = look.sheet(title, textwrap.shorten(problem.meaning, 160), height=4.2)
    handles: list[Artist] = []
    for one, own, line, marker in zip(series, words, look.LINES, _MARKERS, strict=False):
        name = ", ".join(word for word, many in zip(own, varies, strict=True) if many)
        # Where n has gaps, the line between two cells is only a guide, so the cells are marked.
        gap = np.diff(one.n, prepend=one.n[0] - 1, append=one.n[-1] + 1) > 1
        marked = gap[:-1] | gap[1:] | (len(one.n) <= _FEW_STEPS)
        dots = {"marker": marker, "markersize": 3, "markevery": marked} if marked.any() else {}
        handles += axes.plot(one.n, one.value, linewidth=1.4, label=name, **dots, **line)  # type: ignore[arg-type]
    span = max(s.n[-1] for s in series) / min(s.n[0] for s in series)
    if span > 100:
        axes.set_xscale("log")
        look.log_ticks(axes.xaxis, span)
    else:
        look.whole_ticks(axes.xaxis, 6)
    low, high = min(s.value.min() for s in series), max(s.value.max() for s in series)
    if problem.has_losses and high > 100 * low:
        axes.set_yscale("log")
        look.log_ticks(axes.yaxis, high / low)
    axes.set(
        xlabel=f"n, in {name_step(problem.step)}s" if problem.step else "n",
        ylabel=f"value ({'lower' if problem.minimises else 'higher'} is better)",
    )
    axes.grid(color="#e6e6e6")
    look.legend(figure, handles if any(varies) else [])
    return figure
