"""A policy's rules on relative ranks, in sentences."""

from collections.abc import Iterator
from itertools import groupby, islice
from typing import NamedTuple

from stoptables.results.phrases import ANYTHING, WHOLE_POLICY, nth
from stoptables.results.policy import RankPolicy, view

# Rules can differ from step to step and still read the same. Past this many, the words stop and say so.
_MOST_RULES = 200_000


class _Rule(NamedTuple):
    t_from: int
    t_to: int
    rank_from: int
    rank_to: int


def rank_sentences(policy: RankPolicy, picks_left: int, room: int) -> list[str]:
    """At most `room` changes of rule, over the steps at which the end does not force a pick."""
    columns = [view(column) for column in policy.rules.select(picks_left).values()]
    free = policy.free_steps(picks_left)
    last = min(free, columns[0][_MOST_RULES] - 1) if len(columns[0]) > _MOST_RULES else free
    actions = _actions(map(_Rule, *columns), last)
    changes = [next(same) for _, same in islice(groupby(actions, lambda change: change[1]), room + 1)]
    lines = [f"From candidate {t}, {action}." for t, action in changes[:room]]
    if len(changes) > room:
        lines.append(f"The rule changes again at candidate {changes[room][0]}; {WHOLE_POLICY}.")
    elif last < free:
        lines.append(f"That holds to candidate {last}; for later ones, {WHOLE_POLICY}.")
    if skip := changes[0][0] - 1 if changes else last:
        opening = "Pass the first candidate." if skip == 1 else f"Pass the first {skip}."
        if skip == policy.max_steps:
            opening = "Pass every candidate."
        lines[:1] = [" ".join([opening, *lines[:1]])]
    return lines


def _actions(rules: Iterator[_Rule], last: int) -> Iterator[tuple[int, str]]:
    """Each step up to `last` at which a rule starts or has ended, with what to do from there on."""
    in_force: list[_Rule] = []
    upcoming = next(rules, None)
    while in_force or upcoming:
        t = min([rule.t_to + 1 for rule in in_force] + ([upcoming.t_from] if upcoming else []))
        if t > last:
            return
        in_force = [rule for rule in in_force if rule.t_to >= t]
        while upcoming and upcoming.t_from == t:
            in_force.append(upcoming)
            upcoming = next(rules, None)
        yield t, _action(sorted(in_force, key=lambda rule: rule.rank_from))


def _action(rules: list[_Rule]) -> str:
    if not rules:
        return "pass all"
    if rules[0].rank_from == 1 and rules[0].rank_to == rules[0].t_to:
        return ANYTHING
    return f"accept {', or '.join(map(_band, rules))} so far"


def _band(rule: _Rule) -> str:
    low, high = rule.rank_from, rule.rank_to
    if high == rule.t_to:  # the band runs to the worst so far
        return "the worst" if low == high else f"the {nth('best', low)} or worse"
    if low == high:
        return f"the {nth('best', low)}"
    return f"any of the best {high}" if low == 1 else f"any from the {nth('best', low)} to the {nth('best', high)}"
