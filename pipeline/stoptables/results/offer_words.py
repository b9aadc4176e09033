"""A policy's thresholds for offers, in sentences."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from stoptables.model.notation import decimal, spell
from stoptables.model.offer_families import Distribution
from stoptables.model.problems import Problem
from stoptables.results.phrases import WHOLE_POLICY, name_turn, spell_figure, spell_fraction
from stoptables.results.policy import OfferPolicy

_NOISE = 1e-12  # of a threshold's size, or of the cost that it cancels against
_LONGEST_STRIDE = 2**16


class _Test(NamedTuple):
    """What to do at a step, and the thresholds for which that is said."""

    words: str
    least: Any
    most: Any


class _Run(NamedTuple):
    first: int
    last: int
    words: str

    def say(self, problem: Problem) -> str:
        turn = name_turn(problem).capitalize()
        which = f"{turn} {self.first}" if self.first == self.last else f"{turn}s {self.first} to {self.last}"
        return f"{which}: {self.words}."


def offer_sentences(policy: OfferPolicy, picks_left: int, room: int) -> list[str]:
    """At most `room` lines, over the steps at which the end does not force a pick."""
    problem, thresholds = policy.cell.problem, policy.thresholds_for(picks_left)
    if policy.repeats:
        when = f"Every {name_turn(problem)}" if problem.step else "At every step"
        return [f"{when}, {_test(problem, 1, thresholds[0]).words}."]
    free = policy.free_steps(picks_left)
    head = list(islice(_runs(problem, thresholds, range(1, free + 1)), room + 1))
    if len(head) <= room:
        return [run.say(problem) for run in head]
    if problem.market or problem.step or problem.offers[0].sampled:  # steps from all over show how it moves
        likeliest = np.argsort(np.asarray(policy.thresholds.select(picks_left)["p_pick"][:free], float))[::-1] + 1
        even = range(0, free, math.ceil(free / (room // 2)))
        shown = sorted({1, *even, *likeliest[: room // 10 if problem.cycle else 0].tolist(), free} - {0})
        lines = [_Run(t, t, _test(problem, t, thresholds[t - 1]).words).say(problem) for t in shown]
        return [*lines, f"The {name_turn(problem)}s between have thresholds of their own; {WHOLE_POLICY}."]
    head = head[: room // 3]
    backwards = _runs(problem, thresholds, range(free, head[-1].last, -1))
    tail = list(islice(backwards, room // 6))[::-1] if policy.cell.horizon.ends_by(policy.cell.n) else []
    first, last = head[-1].last + 1, tail[0].first - 1 if tail else free
    ends = (_round(problem, thresholds[t - 1]) for t in (first, last))
    between = _Run(first, last, "the threshold starts at {} and ends at {}; ".format(*ends) + WHOLE_POLICY)
    return [run.say(problem) for run in (*head, between, *tail)]


def _runs(problem: Problem, thresholds: Sequence[Any], steps: range) -> Iterator[_Run]:
    """The steps, in the order given, in runs that read the same."""
    run = None
    while steps:
        test = _test(problem, steps[0], thresholds[steps[0] - 1])
        count = 1 if problem.by_step else _count_alike(thresholds, steps, test)
        first, last = sorted((steps[0], steps[count - 1]))
        if run and run.words == test.words:
            first, last = min(first, run.first), max(last, run.last)
        elif run:
            yield run
        run, steps = _Run(first, last, test.words), steps[count:]
    if run:
        yield run


def _count_alike(thresholds: Sequence[Any], steps: range, test: _Test) -> int:
    """How many steps in a row have the first one's test. A run can be millions long, so it is crossed in strides."""
    count, stride = 1, 1
    while stride and (ahead := steps[count : count + stride]):
        first, last = sorted((ahead[0], ahead[-1]))
        some = thresholds[first - 1 : last]
        if test.least <= min(some) and max(some) <= test.most:
            count, stride = count + len(ahead), min(2 * stride, _LONGEST_STRIDE)
        else:
            stride //= 2
    return count


def names_values(problem: Problem, offers: Distribution) -> bool:
    """Whether the words name the offers that are accepted. Where others can come, they give the threshold."""
    return offers.discrete and not (problem.is_series or offers.sampled)


def _test_of_estimate(offers: Distribution, threshold: float, buy: bool) -> _Test:
    """To six digits, or more if the offers differ only in later ones."""
    spread = offers.parameters[1] if offers.family == "normal" else offers.span[1] - offers.span[0]
    size = max(abs(threshold), abs(offers.mean), spread if math.isfinite(spread) else 0) or 1
    places = max(0, 5 - math.floor(math.log10(min(size, 1000 * spread) or size)))
    rounded = round(threshold, places) + 0.0
    shown = f"{rounded:,.{places}f}".rstrip("0" if places else "").rstrip(".")
    if rounded in offers.span and (rounded < threshold if buy else rounded > threshold):  # it creeps up on the best
        words = f"accept an offer of {shown} or {'less' if buy else 'more'}"
    else:
        words = f"accept an offer {'below' if buy else 'above'} {shown}"
    if rounded == threshold:
        return _Test(words, threshold, threshold)
    alike = (
        math.nextafter(rounded, threshold),
        threshold,
        rounded + math.copysign(0.49 / 10**places, threshold - rounded),
    )
    return _Test(words, min(alike), max(alike))


def _test(problem: Problem, t: int, threshold: Any) -> _Test:
    offers = problem.offers[t - 1 if problem.by_step else 0]
    if names_values(problem, offers):
        return _test_of_values(offers, threshold, problem.buy)
    if problem.reserve is not None and (threshold > problem.reserve if problem.buy else threshold < problem.reserve):
        reserve = f"{spell(problem.reserve)} or {'less' if problem.buy else 'more'}"
        return _Test(f"accept an offer of {reserve}, which is the reserve", threshold, threshold)
    if (problem.market or offers.sampled) and not isinstance(threshold, Fraction):
        return _test_of_estimate(offers, threshold, problem.buy)
    shown = _round(problem, threshold)
    words = f"accept an offer {'below' if problem.buy else 'above'} {shown}"
    if isinstance(threshold, Fraction):
        return _Test(words, threshold, threshold)
    noise = _NOISE * max(abs(threshold), problem.cost)
    return _Test(words, min(threshold - noise, float(shown)), max(threshold + noise, float(shown)))


def _round(problem: Problem, threshold: Any) -> str:
    if isinstance(threshold, Fraction):
        return spell_fraction(threshold)
    return spell_figure(0.0 if abs(threshold) < _NOISE * problem.cost else threshold)


def _test_of_values(offers: Distribution, threshold: Any, buy: bool) -> _Test:
    """For offers that take only some values, the test names the nearest value that is accepted."""
    values = offers.possible
    # A fraction is set against the decimal that the user wrote, and a double against a double.
    read = decimal if isinstance(threshold, Fraction) else float
    place = (bisect_left if buy else bisect_right)(values, threshold, key=read)
    below = values[place - 1] if place else -math.inf
    above = values[place] if place < len(values) else math.inf
    accepted, passed = (below, above) if buy else (above, below)
    if math.isinf(accepted):
        words = "pass all"
    else:
        words = f"accept an offer of {spell(accepted)} or {'less' if buy else 'more'}"
    if isinstance(threshold, Fraction):
        return _Test(words, threshold, threshold)
    short_of_accepted = math.nextafter(accepted, passed)
    return _Test(words, *sorted((passed, short_of_accepted)))
