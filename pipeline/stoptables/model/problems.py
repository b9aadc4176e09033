"""The problem: what is aimed at, and with which options."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

from stoptables.model.errors import InputError, quote, unknown
from stoptables.model.notation import spell
from stoptables.model.offers import STANDARD_UNIFORM, Distribution


@dataclass(frozen=True)
class Kind:
    aim: str
    law: Literal["rewards", "costs", "offers"]  # how a candidate's worth is worked out
    has_k: bool = False


KINDS = {
    "best": Kind("most likely to pick the best", "rewards"),
    "top_k": Kind("most likely to pick one of the k best", "rewards", has_k=True),
    "kth_best": Kind("most likely to pick exactly the k-th best", "rewards", has_k=True),
    "expected_rank": Kind("least mean rank", "costs"),
    "squared_rank": Kind("least mean squared rank", "costs"),
    "rising_rank": Kind("least mean of A(A+1)...(A+k-1), where A is the rank", "costs", has_k=True),
    "rank_reward": Kind("most reward, given by rank", "rewards"),
    "offers": Kind("most value from offers that follow a known distribution", "offers"),
}
MISSES = ("nothing", "random", "last")
DEFAULT_EPSILON = 1e-10


@dataclass(frozen=True)
class Problem:
    """A kind with its options settled. `define` makes one."""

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

    @property
    def law(self) -> str:
        return KINDS[self.kind].law

    @property
    def has_k(self) -> bool:
        return KINDS[self.kind].has_k

    @property
    def minimises(self) -> bool:
        """Whether a lower `value` is a better one."""
        return self.buy or self.law == "costs"

    @property
    def needs_bound(self) -> bool:
        """Whether the options speak of every step, and so need a horizon that ends."""
        return self.by_step or min(self.weights, default=0) < 0

    @property
    def n(self) -> int | None:
        """The only n that the options allow, if they speak of every step."""
        if self.by_step:
            return len(self.offers)
        return len(self.weights) if self.needs_bound else None

    @property
    def picks(self) -> int | None:
        """The only number of picks that the options allow."""
        return len(self.weights) or None

    @property
    def meaning(self) -> str:
        words = ["least price from offers that follow a known distribution" if self.buy else KINDS[self.kind].aim]
        if self.reward:
            words.append(f"reward {_some(self.reward)}")
        if self.offers:
            words.append("a distribution for each step" if self.by_step else f"offers {self.offers[0].name}")
        if self.weights:
            words.append(f"weights {_some(self.weights)}")
        if self.cost:
            words.append(f"each look costs {spell(self.cost)}")
        return "; ".join(words)

    @cached_property
    def about(self) -> dict[str, Any]:
        """Its row of the table `problems`, without the definition."""
        return {
            "problem": self.name,
            "kind": self.kind,
            "miss": self.miss,
            "reward": list(self.reward) or None,
            "offers": ";".join(offers.name for offers in self.offers) or None,
            "weights": list(self.weights) or None,
            "buy": self.buy,
            "cost": self.cost,
            "epsilon": self.epsilon,
            "only_n": self.n,
            "meaning": self.meaning,
        }


def _some(numbers: tuple[float, ...]) -> str:
    return ",".join(map(spell, numbers[:8])) + (f",... ({len(numbers)} in all)" if len(numbers) > 8 else "")


def define(
    name: str,
    kind: object,
    *,
    miss: object = None,
    reward: tuple[float, ...] | None = None,
    offers: Distribution | None = None,
    offers_by_step: tuple[Distribution, ...] | None = None,
    weights: tuple[float, ...] | None = None,
    buy: bool = False,
    cost: float = 0.0,
    epsilon: float = DEFAULT_EPSILON,
) -> Problem:
    """A problem, with its defaults filled in. Options that do not go together are refused."""
    if not isinstance(kind, str) or kind not in KINDS:
        raise unknown("problem", kind, KINDS)
    law = KINDS[kind].law
    for option, given, owner in (
        ("reward", reward, "rank_reward"),
        ("offers", offers, "offers"),
        ("offers_by_step", offers_by_step, "offers"),
        ("weights", weights, "offers"),
        ("buy", buy, "offers"),
    ):
        if given and kind != owner:
            raise InputError(f"{option} is an option of {owner} problems, not of {kind}")
    if miss is None:
        miss = "nothing" if law == "rewards" or weights else "last"
    if not isinstance(miss, str) or miss not in MISSES:
        raise unknown("miss", miss, MISSES)
    never = "never picking would win. Use random or last"
    for broken, reason in (
        (kind == "rank_reward" and not reward, "rank_reward needs a reward for each rank, such as 100,50,20"),
        (offers and offers_by_step, "give offers or offers_by_step, not both"),
        (weights and buy, "weights do not go with buy: an empty slot would be free, so never picking would win"),
        (weights and cost, "weights do not go with a cost: the policy would depend on which slots are free"),
        (weights and miss != "nothing", "with weights an empty slot earns 0, so miss must be nothing"),
        (miss == "nothing" and law == "costs", f"miss = nothing does not go with {kind}: {never}"),
        (miss == "nothing" and buy, f"miss = nothing does not go with buy: {never}"),
        (cost < 0, f"cost cannot be negative, not {quote(cost)}"),
        (not 0 < epsilon < 1, f"epsilon must be between 0 and 1, not {quote(epsilon)}"),
    ):
        if broken:
            raise InputError(reason)
    return Problem(
        name,
        kind,
        miss,
        reward=reward or (),
        offers=(offers_by_step or (offers or STANDARD_UNIFORM,)) if law == "offers" else (),
        by_step=bool(offers_by_step),
        weights=tuple(sorted(weights or (), reverse=True)),
        buy=buy,
        cost=cost,
        epsilon=epsilon,
    )


def restore_problem(fields: Mapping[str, Any]) -> Problem:
    """The problem whose stored definition this is."""
    offers = tuple(
        Distribution(d["family"], tuple(d["parameters"]), tuple(d["values"]), tuple(d["weights"]))
        for d in fields["offers"]
    )
    lists = {"reward": tuple(fields["reward"]), "weights": tuple(fields["weights"]), "offers": offers}
    return Problem(**{**fields, **lists})
