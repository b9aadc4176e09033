"""A solved cell as a connection keeps it, and the solutions and decisions that callers get from it."""

import logging
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from stoptables.model.errors import InputError, quote
from stoptables.model.notation import parse_numbers, parse_whole, spell
from stoptables.model.problems import Problem
from stoptables.results.decision import Decision
from stoptables.results.phrases import name_turn
from stoptables.results.policy import OfferPolicy, Policy, read_offer
from stoptables.results.solution import Solution

_log = logging.getLogger("stoptables")
_FREE_NEEDS_WEIGHTS = "free goes only with a problem that has weights"
_OVERHEAD = 2500  # bytes of Python's objects, beside the policy's; and as many for a segment's own problem
# A frozen dataclass's __init__ takes longer than all the rest of a lookup or a decision, so these make its instances.
_new, _set = object.__new__, object.__setattr__


class Answer:
    """Callers never get this, and share only its policy, which never changes."""

    __slots__ = ("_decision", "_snapshot", "_solution", "_takes_offers", "policy")

    def __init__(self, policy: Policy, figures: Mapping[str, Any], snapshot: str | None) -> None:
        """`snapshot` is the one that it was read from, and None if it was solved."""
        cell = policy.cell
        self.policy, self._takes_offers, self._snapshot = policy, cell.problem.sees_offers, snapshot
        stored = snapshot is not None
        self._solution = {
            **cell.key._asdict(),
            "outcome_rows": (),
            **figures,
            "cell": cell,
            "policy": policy,
            "stored": stored,
        }
        self._decision: dict[str, Any] | None = None  # the fields that each decision starts from

    @property
    def size(self) -> int:
        """In bytes, roughly."""
        outlook: int = self._solution.get("outlook_rows", Solution.outlook_rows).size
        return _OVERHEAD * (2 if self.policy.cell.problem.segment else 1) + self.policy.size + outlook

    def make_solution(self) -> Solution:
        """A new one each time, as its owner can change its frames."""
        solution = _new(Solution)
        _set(solution, "__dict__", self._solution.copy())
        return solution

    def decide(self, t: Any, rank: Any, offer: Any, picks_left: Any, free: Any, warn: bool = True) -> Decision:
        fields = (self._decision or self._start_decisions()).copy()
        if type(t) is not int:
            t = self._parse_step(t)
        if picks_left is not None:
            fields["picks_left"] = picks_left if type(picks_left) is int else parse_whole("picks_left", picks_left)
        if self._takes_offers:
            if rank is not None or offer is None:
                raise self._refuse_observation()
            self._judge_offer(fields, t, offer, picks_left, free)
            if fields["outside"] and warn:
                outside = name_outside(self.policy.cell.problem, t, fields["observed"])
                _log.warning("%s. The decision assumes that distribution.", outside)
            if self.policy.cell.problem.fallback is not None and warn:
                _note_fallback(self.policy.cell.problem, fields)
        else:
            if offer is not None or rank is None:
                raise self._refuse_observation()
            if free is not None:
                raise InputError(_FREE_NEEDS_WEIGHTS)
            fields["observed"] = rank = rank if type(rank) is int else parse_whole("rank", rank)
            fields["accept"] = self.policy.accepts(t, rank, fields["picks_left"])
        fields["t"] = t
        decision = _new(Decision)
        _set(decision, "__dict__", fields)
        return decision

    def _parse_step(self, t: object) -> int:
        if t is None and not self.policy.repeats:
            raise InputError("t is needed: say which candidate this is, where the first is 1")
        return 1 if t is None else parse_whole("t", t)

    def _start_decisions(self) -> dict[str, Any]:
        cell = self.policy.cell
        unset = {"t": 0, "observed": 0, "picks_left": cell.picks, "accept": False, "threshold": None, "slot": None}
        self._decision = {
            **cell.key._asdict(),
            **unset,
            "weight": None,
            "outside": False,
            "stored": self._solution["stored"],
            "snapshot": self._snapshot,
        }
        if cell.problem.step or cell.problem.market:
            self._decision["_turn"] = name_turn(cell.problem)
        return self._decision

    def _judge_offer(self, fields: dict[str, Any], t: int, offer: Any, picks_left: Any, free: Any) -> None:
        """Fill in a decision's fields."""
        policy: OfferPolicy = self.policy  # type: ignore[assignment]
        problem, left = policy.cell.problem, fields["picks_left"]
        if not (type(offer) is float and math.isfinite(offer)):
            offer = read_offer(offer)
        weights: Sequence[float] = problem.weights if left == policy.cell.picks else ()
        if free is not None:
            weights = _parse_free(free, problem.weights, None if picks_left is None else left)
            fields["picks_left"] = left = len(weights)
        fields["observed"] = offer
        fields["accept"], fields["threshold"], slot = policy.decide(t, offer, left)
        if slot:
            fields.update(slot=slot, weight=weights[slot - 1] if weights else None)
        least, greatest = problem.offers[t - 1 if problem.by_step else 0].span
        fields["outside"] = not (least <= offer <= greatest or problem.is_series)

    def _refuse_observation(self) -> InputError:
        problem, needed = self.policy.cell.problem.name, self.policy.observes
        return InputError(f"{problem} decides on the candidate's {needed}: give --{needed}, and only that")


def _note_fallback(problem: Problem, decision: Mapping[str, Any]) -> None:
    """The policy turns to the fallback only when the offers run out, but a standing offer is often open before."""
    fallback, others = problem.fallback or 0.0, (decision["observed"], decision["threshold"])
    if decision["picks_left"] == 1 and (fallback < min(others) if problem.buy else fallback > max(others)):
        _log.info("The fallback, %s, beats both this offer and going on. If it is open now, take it.", spell(fallback))


def name_outside(problem: Problem, t: int, offer: float) -> str:
    """Name the distribution whose range an offer is outside of."""
    expected = f"{problem.offers[t - 1].name} at step {t}" if len(problem.offers) > 1 else problem.offers[0].name
    owner = f"the segment {quote(problem.segment)}" if problem.segment else f"the problem {problem.name!r}"
    return f"the offer {spell(offer)} is out of range for {owner}, which expects {expected}"


def _parse_free(free: object, weights: Sequence[float], picks_left: int | None) -> list[float]:
    if not weights:
        raise InputError(_FREE_NEEDS_WEIGHTS)
    given = sorted(parse_numbers("free", free), reverse=True)
    if Counter(given) - Counter(weights):
        raise InputError(f"free must be some of the problem's weights, {quote(list(weights))}")
    if picks_left not in (None, len(given)):
        raise InputError(f"picks_left is {picks_left}, but {len(given)} weights are free")
    return given
