"""A policy in words that leave no doubt about which candidate is meant."""

import math
import re
from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import groupby
from typing import Any

from stoptables.cli.output import show
from stoptables.model.horizons import FAMILIES
from stoptables.results.solution import Solution

_MOST_LINES = 30  # over all picks_left; a longer policy is summarised
_MOST_SECTIONS = 5
_ROWS_READ = 400
_WHOLE = "--format json or csv has the whole policy"
_ANYTHING = "accept whatever comes"


def describe(solution: Solution) -> Iterator[str]:
    s, about = solution, solution._about
    key = [
        f"n = {s.n}",
        *[f"k = {s.k}"] * (s.k > 1),
        *[f"{s.picks} picks"] * (s.picks > 1),
        f"{s.horizon} horizon",
    ]
    yield f"{s.problem} ({', '.join(key)}): {about['meaning']}"
    yield ""
    sections = range(s.picks, 0, -1)[:_MOST_SECTIONS]
    if about["weights"] and s.picks > 1:
        yield "An offer takes the largest free weight whose test below it meets, and is passed if it meets none."
        sections = range(1, s.picks + 1)[:_MOST_SECTIONS]
    for left in sections:
        room = max(6, _MOST_LINES // len(sections))
        lines = _offer_lines(s, left, room) if about["kind"] == "offers" else _rank_lines(s, left, room)
        if s.picks > 1:
            which = f"For the {_nth('largest', left)} free weight" if about["weights"] else f"With {_picks(left)} left"
            yield f"{which}:"
        yield from (("  " if s.picks > 1 else "") + line for line in lines)
    if s.picks > len(sections):
        yield f"And so on for the other {_picks(s.picks - len(sections))}; {_WHOLE}."
    if not _bounded(s):
        yield f"The policy covers candidates 1 to {s.max_steps}; a later one all but never comes."
    yield ""
    figures = {name: value for name, value in list(s._figures().items())[5:] if value is not None}
    for name, value in figures.items():
        near = f" ({show(float(value))})" if isinstance(value, Fraction) and value.denominator > 1 else ""
        yield f"{name:<13}  {show(value)}{near}"


def _bounded(s: Solution) -> bool:
    family = FAMILIES.get(s.horizon.partition("(")[0])
    return family is None or family.bounded or s.max_steps == 1


def _picks(count: int) -> str:
    return f"{count} pick{'s' * (count > 1)}"


def _nth(superlative: str, rank: int) -> str:
    suffix = "th" if 10 < rank % 100 < 14 else {1: "st", 2: "nd", 3: "rd"}.get(rank % 10, "th")
    return superlative if rank == 1 else f"{rank}{suffix} {superlative}"


def _ending(s: Solution, left: int) -> list[str]:
    if not _bounded(s):
        return []
    if left == 1:
        return [
            f"Candidate {s.n} is the last{'' if s.horizon == 'fixed' else ' there can be'}: accept it whatever it is."
        ]
    return [f"From candidate {s.n - left + 1}, {_ANYTHING}: there are no more steps than picks."]


def _opening(skip: int) -> str:
    return "" if not skip else "Pass the first candidate. " if skip == 1 else f"Pass the first {skip}. "


def _band(rule: Sequence[int]) -> str:
    _, t_from, t_to, low, high = rule
    if t_from == t_to == high > 1:  # the band runs to the worst so far
        return "" if low == 1 else "the worst" if low == high else f"the {_nth('best', low)} or worse"
    if low == high:
        return f"the {_nth('best', low)}"
    return f"any of the best {high}" if low == 1 else f"any from the {_nth('best', low)} to the {_nth('best', high)}"


def _rank_lines(s: Solution, left: int, room: int) -> list[str]:
    free = s.max_steps - left * _bounded(s)  # the last step that the end does not force
    start, stop = (bisect_left(s._policy["rules"]["picks_left"], count) for count in (left, left + 1))
    rules = list(s._rows("rules", start, min(stop, start + _ROWS_READ)))
    read = rules[-1][1] - 1 if stop > start + _ROWS_READ else free
    changes = sorted(t for t in {t for rule in rules for t in (rule[1], rule[2] + 1)} if t <= min(read, free))

    def action(t: int) -> str:
        bands = [_band(rule) for rule in sorted(rules, key=lambda rule: rule[3]) if rule[1] <= t <= rule[2]]
        return "pass all" if not bands else _ANYTHING if bands == [""] else f"accept {', or '.join(bands)} so far"

    runs = [(next(steps), what) for what, steps in groupby(changes, action)]
    lines = [f"From candidate {t}, {what}." for t, what in runs[:room]]
    if len(runs) > room or read < free:
        more = runs[room][0] if len(runs) > room else read + 1
        lines.append(f"The rule goes on changing from candidate {more}; {_WHOLE}.")
    opening = _opening(runs[0][0] - 1 if runs else min(read, free))
    return [line for line in [(opening + "".join(lines[:1])).strip(), *lines[1:], *_ending(s, left)] if line]


def _offer_lines(s: Solution, left: int, room: int) -> list[str]:
    free, thresholds = s.max_steps - left * _bounded(s), s._policy["thresholds"]["threshold"]

    def runs(steps: range) -> list[tuple[int, int, str]]:
        tests = groupby(steps, lambda t: _test(thresholds[(left - 1) * s.max_steps + t - 1], s._about))
        return [((run := list(same))[0], run[-1], what) for what, same in tests]

    def line(first: int, last: int, what: str) -> str:
        return f"Candidate{f' {first}' if first == last else f's {first} to {last}'}: {what}."

    head = runs(range(1, min(free, 20 * _ROWS_READ) + 1))
    if not head or (len(head) <= room and head[-1][1] == free):
        return [line(*run) for run in head] + _ending(s, left)
    head = head[: room // 3]
    tail = runs(range(max(head[-1][1], free - _ROWS_READ) + 1, free + 1))[-(room // 6) :] if _bounded(s) else []
    gap = head[-1][1] + 1, tail[0][0] - 1 if tail else free
    between = [line(*gap, f"the threshold goes on moving; {_WHOLE}")] * (gap[0] <= gap[1])
    return [*(line(*run) for run in head), *between, *(line(*run) for run in tail), *_ending(s, left)]


def _test(threshold: Any, about: Mapping[str, Any]) -> str:
    buy = about["buy"]
    if math.isinf(threshold):
        return _ANYTHING
    if re.fullmatch(r"integers[^;]*", about["offers"]):
        bound = f"{math.ceil(threshold) - 1} or less" if buy else f"{math.floor(threshold) + 1} or more"
        return f"accept an offer of {bound}"
    shown = show(threshold if isinstance(threshold, Fraction) else float(threshold))
    rounded = not isinstance(threshold, Fraction) and shown != show(float(threshold), "threshold")
    if rounded and (float(shown) < threshold) == buy:  # the round number itself is accepted
        return f"accept an offer of {shown} or {'less' if buy else 'more'}"
    return f"accept an offer {'below' if buy else 'above'} {shown}"
