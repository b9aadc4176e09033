"""The problem: what is aimed at, and with which options."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from stoptables.model.arrays import Counts, Floats, Ints
from stoptables.model.durations import FIT, name_step, say_each, spell_rate, spell_steps
from stoptables.model.errors import InputError, find, quote, unknown
from stoptables.model.kinds import KINDS, Kind, Law, LossKind, OfferKind, RewardKind, RewardRuns
from stoptables.model.notation import fold_name, spell
from stoptables.model.offer_families import Distribution
from stoptables.model.offers import STANDARD_UNIFORM
from stoptables.model.options import OPTIONS, Form

MISSES = ("nothing", "random", "last")
FALLBACK = "fallback"  # stands for `miss` in a problem that has a fallback
DEFAULT_EPSILON = 1e-10
MOST_RATE = 10**6


class Outline(NamedTuple):
    """Of the rewards by rank, all that the size of a cell depends on."""

    ranks: Counts  # that are told apart
    least: Counts  # reward, counting the 0 that later ranks earn
    most: Counts


@dataclass(frozen=True)
class Problem:
    """A kind with its options settled. `define` makes one, and `model/options.py` says what each option means."""

    name: str
    kind: str
    miss: str
    reward: tuple[float, ...] = ()  # by rank, and 0 past the end
    offers: tuple[Distribution, ...] = ()  # one for all steps, or one for each if `by_step`
    by_step: bool = False
    weights: tuple[float, ...] = ()  # largest first
    buy: bool = False
    cost: float = 0.0
    epsilon: float = DEFAULT_EPSILON
    fallback: float | None = None
    discount: float = 1.0
    decline: float = 0.0
    step: str | None = None
    rate: float | None = None
    reserve: float | None = None
    persistence: float | None = None
    cycle: float | None = None  # a whole number of steps
    rate_by_step: tuple[float, ...] = ()  # unless there is one `rate`
    fitted: tuple[str, ...] = ()  # the options that come from the data. Each is None until it is fitted.
    # Such a problem has no cells itself, and holds what its segments share. If they differ in offers, it has none.
    has_segments: bool = False
    segment: str = ""  # the name of the segment that this is

    def vary(self, segment: str, options: Mapping[str, Any], offers: Distribution | None = None) -> "Problem":
        """The problem of one segment, which has these options and perhaps its own offers."""
        miss = self.miss if options.get("fallback") is None else FALLBACK
        own = self.offers if offers is None else (offers,)
        rates = self.rate_by_step if options.get("rate") is None else ()
        return replace(self, has_segments=False, segment=segment, miss=miss, offers=own, rate_by_step=rates, **options)

    def check(self) -> None:
        """Refuse options that do not go together."""
        for reason in chain(_market_faults(self), _faults(self)):
            raise InputError(reason)

    def check_offers(self) -> None:
        """Refuse offers that do not go with the options."""
        for offers in self.offers:
            if self.reserve is not None and not offers.is_listed:
                raise InputError(f"reserve is for listed offers and files, not for {offers.name}")
            if not self.is_series or offers.steps:
                continue
            if offers.family != "normal":
                given = "offers with chances" if offers.values else offers.name
                raise InputError(f"a series is a file or a list in order, or normal(mean,sd), not {given}")
            if self.persistence is None or self.cycle is not None:
                raise InputError(f"{offers.name} has no rows to fit, so give persistence as a number, and no cycle")

    @cached_property
    def has_rate(self) -> bool:
        """Whether offers come at random times."""
        return self.rate is not None or bool(self.rate_by_step) or "rate" in self.fitted

    @cached_property
    def is_series(self) -> bool:
        """Whether prices follow one another."""
        return self.persistence is not None or self.cycle is not None or "persistence" in self.fitted

    @property
    def market(self) -> str | None:
        """In words, what sets it apart if it is not one independent candidate a step."""
        return "a rate" if self.has_rate else "a series" if self.is_series else None

    @cached_property
    def law(self) -> Law:
        return self.record.law

    @property
    def record(self) -> Kind:
        return find("kind of problem", self.kind, KINDS)

    @cached_property
    def sees_offers(self) -> bool:
        """Whether a candidate shows an offer, and not a relative rank."""
        return isinstance(self.record, OfferKind)

    @cached_property
    def has_losses(self) -> bool:
        """Whether a pick loses by its rank, as in `expected_rank`."""
        return isinstance(self.record, LossKind)

    @property
    def has_k(self) -> bool:
        return self.record.has_k

    @property
    def minimises(self) -> bool:
        """Whether a lower `value` is a better one."""
        return self.buy or self.has_losses

    @property
    def draws_blind(self) -> bool:
        """Whether an unused pick gets some candidate. If not, it is worth the fallback, or 0 if there is none."""
        return self.miss in ("random", "last")

    @property
    def may_pass_last(self) -> bool:
        """Whether the end of a bounded horizon leaves the choice free, where otherwise it forces a pick."""
        return self.fallback is not None or self.decline > 0

    @property
    def needs_bound(self) -> bool:
        """Whether the options speak of every step, and so need a horizon that ends."""
        return self.by_step or min(self.weights, default=0) < 0

    @property
    def n(self) -> int | None:
        """The only n that the options allow, if they speak of every step."""
        if self.by_step:
            return len(self.offers)
        return len(self.weights) if self.needs_bound else len(self.rate_by_step) or None

    @property
    def picks(self) -> int | None:
        """The only number of picks that the options allow."""
        return len(self.weights) or None

    def rewards(self, k: int) -> Floats:
        """The rewards of ranks 1..K, after which all are 0. For a RewardKind."""
        counts, rewards = zip(*self._reward_runs(k), strict=True)
        return np.array(rewards, float).repeat(counts)

    def loss_terms(self, k: int) -> tuple[int, float]:
        """m and b in the loss r(r+1)…(r+m−1) − b·r. For a LossKind."""
        kind = self.record
        assert isinstance(kind, LossKind)
        return int(kind.degree(k)), kind.linear

    def score(self, k: int, rank: Ints) -> Floats:
        """The reward of each of these ranks, or its loss as a positive number."""
        if not self.has_losses:
            return np.append(self.rewards(k), 0.0).take(rank - 1, mode="clip")
        degree, linear = self.loss_terms(k)
        product = np.ones(len(rank))
        for i in range(degree):
            product *= rank + i
        return product - linear * rank

    def outline(self, k: Counts) -> Outline:
        """For one k, or for each of an array. No list of rewards is made, so this is quick for any k."""
        if not isinstance(self.record, RewardKind):
            return Outline(k, 0.0, 0.0)
        if not isinstance(k, np.ndarray):
            return self._outline(int(k))
        if not self.has_k or k.size == 1:
            return self._outline(int(k.item(0)))
        distinct, places = np.unique(k, return_inverse=True)
        return Outline(*np.array([self._outline(int(each)) for each in distinct])[places].T)

    def _outline(self, k: int) -> Outline:
        if k not in self._outlines:
            counts, rewards = zip(*self._reward_runs(k), strict=True)
            self._outlines[k] = Outline(sum(counts), min(0.0, *rewards), max(0.0, *rewards))
        return self._outlines[k]

    @cached_property
    def _outlines(self) -> dict[int, Outline]:
        return {}

    def _reward_runs(self, k: int) -> RewardRuns:
        kind = self.record
        assert isinstance(kind, RewardKind)
        return kind.rewards(k, self.reward)

    @property
    def meaning(self) -> str:
        kind, aim = self.record, self.record.aim
        if self.sees_offers:
            source = "offers like past ones" if self.offers and self.offers[0].sampled else aim.partition(" from ")[2]
            source = "prices that follow one another" if self.is_series else source
            aim = f"{'least price' if self.buy else 'most value'} from {source}"
        elif isinstance(kind, RewardKind) and kind.hit and (self.cost or self.discount < 1 or self.fallback):
            aim = f"most reward, at 1 for {kind.hit.format(k='k')}"  # the policy then gives up some of its chance
        return "; ".join([aim, *self.spell_options()])

    def spell_options(self) -> list[str]:
        """In words, those that set it apart from others of its kind."""
        words = []
        if self.reward:
            words.append(f"reward {_spell_some(self.reward)}")
        if self.offers:
            words.append("a distribution for each step" if self.by_step else f"offers {self.offers[0].name}")
        if self.weights:
            words.append(f"weights {_spell_some(self.weights)}")
        if self.cost:
            words.append(f"each {self._name_costly()} costs {spell(self.cost)}")
        if self.fallback is not None:
            words.append(f"fallback {spell(self.fallback)}")
        if self.discount < 1:
            words.append(f"discount {spell(self.discount)} {say_each(name_step(self.step))}")
        if self.decline:
            words.append(f"declined with chance {spell(self.decline)}")
        return [*words, *self._spell_market()]

    def _name_costly(self) -> str:
        if self.has_rate:
            return f"{name_step(self.step)} with a pick in hand"
        return name_step(self.step) if self.step else "look"

    def _spell_market(self) -> Iterator[str]:
        if self.reserve is not None:
            yield f"reserve {spell(self.reserve)}"
        if self.step:
            yield f"steps of {spell_steps(1, self.step)}"
        if self.rate is not None:
            yield spell_rate(self.rate, self.step)
        elif self.has_rate:
            yield f"rates {_spell_some(self.rate_by_step)}" if self.rate_by_step else "a fitted rate"
        if self.is_series:
            yield "fitted persistence" if self.persistence is None else f"persistence {self.persistence:.4g}"
        if self.cycle is not None:
            yield f"a cycle of {spell_steps(int(self.cycle), self.step)}"

    @property
    def option_columns(self) -> dict[str, Any]:
        """Each option as its column of `problems` holds it."""
        columns = {}
        for name, option in OPTIONS.items():
            if option.column_since is not None:
                value = getattr(self, name)
                if option.form is Form.DISTRIBUTION:
                    value = ";".join(offers.name for offers in value) or None
                columns[name] = (list(value) or None) if isinstance(value, tuple) else value
        return columns | {"miss": None} if self.miss == FALLBACK else columns

    @cached_property
    def about(self) -> dict[str, Any]:
        """Its row of the table `problems`, without the definition."""
        return {
            "problem": self.name,
            "kind": self.kind,
            **self.option_columns,
            "only_n": self.n,
            "meaning": self.meaning,
        }

    def stored_fields(self) -> dict[str, Any]:
        """What its definition holds. A later option is left out at its default, so adding one makes no row stale."""
        return {
            field.name: getattr(self, field.name)
            for field in fields(self)
            if not _is_later_option(field.name) or getattr(self, field.name) != field.default
        }


def _is_later_option(name: str) -> bool:
    return name in ("has_segments", "segment", "rate_by_step", "fitted") or (
        name in OPTIONS and OPTIONS[name].column_since != 1
    )


def _spell_some(numbers: tuple[float, ...]) -> str:
    return ",".join(map(spell, numbers[:8])) + (f",... ({len(numbers)} in all)" if len(numbers) > 8 else "")


def define(name: str, kind: object, **parsed: Any) -> Problem:
    """A problem from its parsed options, with defaults filled in. Options that do not go together are refused."""
    record = find("problem", fold_name(kind), KINDS)
    given = {option: value for option, value in parsed.items() if value is not None}
    for option, value in given.items():
        owner = find("option", option, OPTIONS).kind
        if (value or OPTIONS[option].column_since == 3) and owner not in (None, record.name):
            raise InputError(f"{option} is an option of {owner} problems, not of {record.name}")
    offers, by_step = given.pop("offers", None), given.pop("offers_by_step", None)
    if offers and by_step:
        raise InputError("give offers or offers_by_step, not both")
    if isinstance(given.get("rate"), tuple):
        given["rate_by_step"] = given.pop("rate")
    given["fitted"] = tuple(x for x in ("rate", "persistence") if given.get(x) == FIT and given.pop(x))
    miss = _settle_miss(given.pop("miss", None), given, record)
    problem = Problem(name, record.name, miss, **given)
    if problem.sees_offers:
        weights = tuple(sorted(problem.weights, reverse=True))
        problem = replace(
            problem, offers=by_step or (offers or STANDARD_UNIFORM,), by_step=bool(by_step), weights=weights
        )
    problem.check()
    return problem


def _settle_miss(given: object, others: Mapping[str, Any], kind: Kind) -> str:
    if given is None:
        return FALLBACK if "fallback" in others else "nothing" if others.get("weights") else kind.default_miss
    if "fallback" in others:
        raise InputError("give fallback or miss, not both: each says what an unused pick is worth")
    miss = fold_name(given)
    if not isinstance(miss, str) or miss not in MISSES:
        raise unknown("miss", given, MISSES)
    if miss == "last" and others.get("decline"):
        raise InputError("miss = last does not go with decline, as the last candidate could turn you down too")
    return miss


def _market_faults(problem: Problem) -> Iterator[str]:
    for rate in (problem.rate or 0, *problem.rate_by_step):
        if not 0 <= rate <= MOST_RATE:
            yield f"rate must be from 0 to the limit of {MOST_RATE:,} offers a step, not {spell(rate)}"
    if not 0 <= (problem.persistence or 0) < 1:
        yield f"persistence must be at least 0 and below 1, or fit, not {spell(problem.persistence or 0)}"
    others = {"offers_by_step": problem.by_step}
    if problem.reserve is not None and problem.by_step:
        yield "reserve does not go with offers_by_step"
    others |= {"weights": bool(problem.weights), "miss": problem.miss not in ("last", FALLBACK)}
    if problem.is_series:
        others |= {"rate": problem.has_rate, "reserve": problem.reserve is not None, "decline": problem.decline > 0}
    for other, is_given in others.items() if problem.market else ():
        if is_given:
            which = "a series (persistence or cycle)" if problem.is_series else "rate"
            yield f"{which} does not go with {other}" + (": give a fallback" if other == "miss" else "")


def _faults(problem: Problem) -> Iterator[str]:
    never = "never picking would win"
    if problem.kind == OPTIONS["reward"].kind and not problem.reward:
        yield f"{problem.kind} needs a reward for each rank, such as 100,50,20"
    if problem.weights and problem.buy:
        yield f"weights do not go with buy: an empty slot would be free, so {never}"
    if problem.weights and problem.cost:
        yield "weights do not go with a cost: the policy would depend on which slots are free"
    if problem.weights and problem.draws_blind:
        yield "with weights an empty slot earns 0, so miss must be nothing"
    if min(problem.weights, default=0) < 0 and problem.may_pass_last:
        yield "negative weights do not go with fallback or decline: their policy holds only if every slot gets filled"
    if not 0 < problem.discount <= 1:
        yield f"discount must be above 0 and at most 1, not {spell(problem.discount)}"
    if problem.discount < 1 and problem.minimises:
        yield f"discount does not go with {'buy' if problem.buy else problem.kind}: delay would shrink what you pay"
    if not 0 <= problem.decline < 1:
        yield f"decline must be at least 0 and below 1, not {spell(problem.decline)}"
    if problem.miss == "nothing" and problem.minimises:
        yield f"miss = nothing does not go with {'buy' if problem.buy else problem.kind}: {never}. Use random or last"
    if problem.cost < 0:
        yield f"cost cannot be negative, not {quote(problem.cost)}"
    if not 0 < problem.epsilon < 1:
        yield f"epsilon must be between 0 and 1, not {quote(problem.epsilon)}"


def restore_problem(stored: Mapping[str, Any]) -> Problem:
    """The problem whose stored definition this is."""
    offers = tuple(
        Distribution(**{name: tuple(x) if isinstance(x, list) else x for name, x in d.items()})  # type: ignore[arg-type]
        for d in stored["offers"]
    )
    plain = {name: tuple(value) if isinstance(value, list) else value for name, value in stored.items()}
    return Problem(**{**plain, "offers": offers})  # type: ignore[arg-type]
