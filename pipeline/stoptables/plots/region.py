"""The picture of a rank problem's rules: where, over step and relative rank, a candidate is accepted."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch, PathPatch, Rectangle
from matplotlib.path import Path

from stoptables.model.arrays import Flags, Floats, Ints
from stoptables.plots import style as look
from stoptables.plots.derived import as_floats, rewarded_ranks
from stoptables.results.solution import Solution

# A longer policy is drawn on this grid, about a pixel to a square, so that files do not grow with n.
_COLUMNS, _ROWS = 1000, 400
_FEW_RANKS = 20


def region(solution: Solution) -> Figure:
    cell = solution.cell
    shown = look.spread(cell.picks)[::-1]
    last, label = look.steps_shown(solution)
    forces = cell.end_forces
    # Where the end forces, every rank is accepted, and those steps would set the scale for all others.
    free = {left: last - left if forces else last for left in shown}
    rules = {left: rules_until(solution, left, free[left]) for left in shown}
    top = int(max(rows[3].max(initial=1) for rows in rules.values()))
    log = top > _FEW_RANKS and (cell.problem.has_losses or top > 3 * rewarded_ranks(cell))
    # A rank cost accepts ever more ranks in its very last steps, and those too would dwarf the rest.
    bulk = int(max(rules_until(solution, left, free[left] - last // 200)[3].max(initial=1) for left in shown))
    note = ""
    if cell.problem.has_losses and top > 10 * bulk:
        top, note = 2 * bulk, "; the last steps go off the scale"
    else:
        top = min(last, round(top * 1.3) if log else top + 1 + top // 20)
    steps, ranks = edges(last, _COLUMNS), edges(top, _ROWS, log)

    islands = f", {solution.islands:,} islands" if solution.islands > 1 else ""
    summary = f"{look.summary(solution)}, skip {solution.skip:,}{islands}{note}"
    figure, panels = look.sheet(look.heading(cell), summary, len(shown), 3.7 if top > 4 else 3.1)
    for left, axes in zip(shown, panels, strict=True):
        _fill(axes, paint(rules[left], steps, ranks), steps, ranks)
        if forces:
            _force(axes, free[left] + 1, last, top)
        if log:
            axes.set_yscale("log")
            look.log_ticks(axes.yaxis, top * len(shown))
        else:
            look.whole_ticks(axes.yaxis, 10 if len(shown) == 1 else 4)
        axes.set_ylim(0.51 if log else 0.5, top + 0.5)  # a log axis would label 0.5
        axes.set_title(look.picks_left(left) if cell.picks > 1 else "")
    look.step_axis(panels[-1], last, label)
    look.label_y(figure, panels, "relative rank (1 = best so far)")
    handles: list[Artist] = [
        Patch(facecolor=look.FILL, edgecolor=look.INK, label="accept"),
        Patch(facecolor="white", edgecolor="#bbbbbb", label="pass"),
    ]
    if forces:
        handles.append(Patch(label="the end forces: accept any", **look.HATCHED))
    look.legend(figure, handles)
    return figure


def rules_until(solution: Solution, picks_left: int, last: int) -> Floats:
    """t_from, t_to, rank_from and rank_to as four rows, cut off after step `last`."""
    rules = np.array(as_floats(solution.policy.rules, picks_left))
    rules[1] = np.minimum(rules[1], last)
    rules[3] = np.minimum(rules[3], rules[1])
    return rules[:, (rules[0] <= rules[1]) & (rules[2] <= rules[3])]


def edges(top: int, most: int, log: bool = False) -> Ints:
    """The first number of each of at most `most` bins over 1..top, and then top + 1."""
    if top <= most:
        return np.arange(1, top + 2)
    return np.unique(np.rint((np.geomspace if log else np.linspace)(1, top + 1, most + 1)).astype(np.int64))


def paint(rules: Floats, steps: Ints, ranks: Ints) -> Flags:
    """Which squares, by step and rank, hold anything accepted. So no island or band is too thin to show."""
    left, right = np.searchsorted(steps, rules[:2], "right") - [[1], [0]]
    low, high = np.minimum(np.searchsorted(ranks, rules[2:], "right") - [[1], [0]], len(ranks) - 1)
    corners = np.zeros((len(steps), len(ranks)), np.int64)
    for x, y, sign in ((left, low, 1), (right, low, -1), (left, high, -1), (right, high, 1)):
        np.add.at(corners, (x, y), sign)
    return np.asarray(corners.cumsum(0).cumsum(1)[:-1, :-1] > 0)


def _fill(axes: Axes, mask: Flags, steps: Ints, ranks: Ints) -> None:
    x, y = steps - 0.5, ranks - 0.5
    row, start, stop = _runs(mask.T)
    boxes = np.array([[x[start], y[row]], [x[stop], y[row]], [x[stop], y[row + 1]], [x[start], y[row + 1]]]).transpose(
        2, 0, 1
    )
    # One path for all the boxes, as separate ones would show seams.
    axes.add_artist(PathPatch(Path.make_compound_path_from_polys(boxes), facecolor=look.FILL, linewidth=0))

    padded = np.pad(mask, 1)
    row, start, stop = _runs(np.diff(padded, axis=1)[1:-1].T)
    level = np.array([[x[start], y[row]], [x[stop], y[row]]])
    column, start, stop = _runs(np.diff(padded, axis=0)[:, 1:-1])
    upright = np.array([[x[column], y[start]], [x[column], y[stop]]])
    ends = np.concatenate([level, upright], axis=2).transpose(2, 0, 1).reshape(-1, 2)
    outline = Path(ends, np.tile([Path.MOVETO, Path.LINETO], len(ends) // 2))
    axes.add_artist(PathPatch(outline, fill=False, edgecolor=look.INK, linewidth=0.9, capstyle="projecting"))


def _runs(mask: Flags) -> tuple[Ints, Ints, Ints]:
    """Each run of true values along a row: the row, its first column, and the column after its last."""
    row, column = np.nonzero(np.diff(np.pad(mask, ((0, 0), (1, 1))), axis=1))
    return row[::2], column[::2], column[1::2]


def _force(axes: Axes, first: int, last: int, top: int) -> None:
    # Too narrow a strip is widened into the margin, where it covers no other step.
    width = max(last - first + 1, 0.008 * last)
    axes.add_artist(Rectangle((first - 0.5, 0.5), width, top, linewidth=0.8, **look.HATCHED))
