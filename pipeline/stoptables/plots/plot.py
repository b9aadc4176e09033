"""Pictures from the tables: what is asked for, and where it is written."""

import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

from stoptables.inputs.keywords import CallOptions, given_options, showing_options
from stoptables.model.errors import InputError, NotStoredError, failing, quote, unknown
from stoptables.model.extras import require_extra
from stoptables.model.limits import refuse_market
from stoptables.model.notation import parse_flag, parse_list
from stoptables.model.outcomes import parse_levels
from stoptables.model.paths import parse_path
from stoptables.plots.picture import Picture
from stoptables.results.solution import Solution
from stoptables.serve.series import value_series
from stoptables.serve.solving import solve_cell
from stoptables.serve.tables import Tables, find_location, find_solution, using_tables
from stoptables.store.scratch import staging
from stoptables.store.snapshots import Location, Place

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PICTURES = ("region", "thresholds", "stopping", "value", "outcomes")
_SUFFIXES = (".png", ".svg", ".pdf")


@showing_options
def plot(
    problem: str,
    n: int | str | range | Sequence[int | str] | None = None,
    k: int | str | Sequence[int | str] | None = None,
    picks: int | str | Sequence[int | str] | None = None,
    horizon: str | Sequence[str] | None = None,
    *,
    kind: str | None = None,
    output: Place,
    tables: Place | Tables | None = None,
    solve: bool = False,
    outcomes: Iterable[float] | str | None = None,
    segment: str | None = None,
    **options: Unpack[CallOptions],
) -> Path:
    """Draw a policy, or how its value changes with n, and write the picture to a file. This needs matplotlib.

    Cells are read from the tables, or solved now if an option of the problem is given.

    Args:
        **cell
        kind: What to draw. These show one cell: "region" for the ranks accepted at each step, which is the default
            for rank problems; "thresholds", the default for offers; "stopping" for the number of candidates seen;
            and "outcomes" for the chance of ending at least so well. "value" draws the optimum against n. For it,
            k, picks and horizon may be lists, with a line for each, and n is a range such as "1..100", or by
            default every stored n.
        output: The .png, .svg or .pdf file to write. An existing file is replaced.
        tables: An open Tables, or a dataset's folder or address. The default is that of `connect`.
        solve: Whether to solve what is not stored.
        outcomes: The levels to draw, as ranks or offers, which are worked out now. The default is those stored.
        **options

    Returns:
        The path of the picture. A notebook shows a PNG or an SVG itself.

    Example:
        >>> import stoptables
        >>> stoptables.plot("top_k", n=100, k=5, output="region.svg").name
        'region.svg'
    """
    if kind is not None and kind not in PICTURES:
        raise unknown("kind of plot", kind, PICTURES)
    ns, ks, counts, horizons = map(_listed, ("n", "k", "picks", "horizon"), (n, k, picks, horizon))
    if kind != "value" and (max(map(len, (ns, ks, counts, horizons))) > 1 or _is_range(ns[0])):
        raise InputError("a range of n, or several n, k, picks or horizons, go only with --kind value")
    if outcomes is not None and kind not in (None, "outcomes"):
        raise InputError("levels of outcomes go only with --kind outcomes")
    given, levels = given_options(options), () if outcomes is None else parse_levels(outcomes)
    kind = "outcomes" if levels else kind
    solve = parse_flag("solve", solve) or bool(given or levels)
    with failing("the plot failed"):
        target = find_target(output, find_location(tables))
        require_extra("plot")
        from stoptables.plots import curves, style

        with using_tables(tables, solve) as dataset:
            if kind == "value":
                series = value_series(dataset, problem, ns, ks, counts, horizons, given, solve, segment)
                draw: Callable[[], Figure] = partial(curves.value, series)
            else:
                solution = find_solution(
                    dataset, (problem, ns[0], ks[0], counts[0], horizons[0], segment), given, solve=solve
                )
                if solution.stored and solution.segment and (kind == "outcomes" or solution.cell.problem.has_rate):
                    whole = dataset._reading.require_stored().read_problem(
                        solution.problem, solution.segment, whole=True
                    )
                    solution = replace(solution, cell=replace(solution.cell, problem=whole))
                draw = _choose_drawing(kind, solution, solve, levels)
        with staging(target, f"plot{target.suffix.lower()}") as made:
            style.save(draw, made)
    return Picture(target)


def _choose_drawing(
    kind: str | None, solution: Solution, solve: bool, levels: tuple[float, ...]
) -> "Callable[[], Figure]":
    """The picture of one cell. With `solve`, what it needs and the tables lack is worked out now."""
    from stoptables.plots import curves, outcomes, region

    if kind == "outcomes":
        refuse_market(solution.cell.problem, "outcomes")
    if solve and kind == "thresholds" and not solution.policy.thresholds:
        solution = solve_cell(solution.cell, thresholds=True)
    if solve and kind == "outcomes" and (levels or not solution.outcome_rows):
        solution = solve_cell(solution.cell, levels=levels or tuple(outcomes.choose_levels(solution)))
    drawings = {
        "region": region.region,
        "thresholds": curves.thresholds,
        "stopping": curves.stopping,
        "outcomes": outcomes.draw_outcomes,
    }
    return partial(drawings[_settle_kind(kind, solution)], solution)


def _listed(what: str, given: object) -> list[object]:
    if isinstance(given, range):
        rising = given if given.step > 0 else given[::-1]
        given = f"{rising[0]}..{rising[-1]}:{rising.step}" if what == "n" and given else list(given)
    return parse_list(what, given)


def _is_range(n: object) -> bool:
    return isinstance(n, str) and ".." in n


def find_target(output: object, dataset: Location | None) -> Path:
    if not isinstance(output, str | Path) or parse_path("the output", output).suffix.lower() not in _SUFFIXES:
        raise InputError(f"the output must be a .png, .svg or .pdf file, not {quote(str(output))}")
    target = Path(output).absolute()
    if not target.parent.is_dir():
        raise InputError(f"there is no folder {target.parent} to write the picture in")
    if target.is_dir():
        raise InputError(f"{target} is a folder")
    if dataset and dataset.contains(target):
        raise InputError(f"{target} is inside the dataset; write the picture to another place")
    return target


def _settle_kind(kind: str | None, solution: Solution) -> str:
    cell = solution.cell
    offers = cell.problem.sees_offers
    if kind == "region" and offers:
        raise InputError(f"{cell.problem.name} decides on offers, not on ranks: use --kind thresholds")
    if kind == "thresholds" and not solution.policy.thresholds:
        sweep = "\n".join(
            f"{name} = {json.dumps(value)}" for name, value in cell.key._asdict().items() if name != "segment"
        )
        raise NotStoredError(
            f"the thresholds of {cell} are not in the tables. Add --solve to work them out now. "
            f"To store them, add this to a grid file (the one that defines its names, if any) "
            "and run `stoptables build FILE`:\n\n"
            f"[[sweep]]\n{sweep}\nthresholds = true"
        )
    if kind == "outcomes" and not solution.outcome_rows:
        raise NotStoredError(
            f"no outcomes of {cell} are in the tables. Add --solve, or name levels as in --outcomes 1,3,10. "
            "To store them, give its sweep `outcomes`."
        )
    return kind or ("thresholds" if offers else "region")
