"""The kinds of problem. Each has one record here, with its help and its mathematics.

A kind is stated twice more, apart from this, so that it can be checked: in `exact/ranks.py` and in
`audit/samplers.py`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal, TypeAlias

from stoptables.model.arrays import Counts

# How a candidate's worth is distributed. The solver has a backward pass for each.
Law: TypeAlias = Literal["rewards", "losses", "offers"]
# Rewards from rank 1 on, as (how many ranks in a row, the reward of each). Every later rank earns 0.
RewardRuns: TypeAlias = Sequence[tuple[int, float]]


@dataclass(frozen=True, kw_only=True)
class Kind:
    law: ClassVar[Law]
    default_miss: ClassVar[str]

    name: str
    aim: str
    has_k: bool = False


@dataclass(frozen=True, kw_only=True)
class RewardKind(Kind):
    """A pick earns a reward by its rank among all the candidates."""

    law: ClassVar[Law] = "rewards"
    default_miss: ClassVar[str] = "nothing"

    rewards: Callable[[int, Sequence[float]], RewardRuns]  # given k and the option `reward`
    hit: str | None = None  # the candidates who earn 1, if all others earn 0; {k} stands for k


@dataclass(frozen=True, kw_only=True)
class LossKind(Kind):
    """A pick of rank r loses r(r+1)…(r+m−1) − b·r, where m is the degree. Losses are averaged over the picks."""

    law: ClassVar[Law] = "losses"
    default_miss: ClassVar[str] = "last"

    degree: Callable[[Counts], Counts]  # m, given k
    linear: float = 0.0  # b
    loss: str = "loss"  # its name


@dataclass(frozen=True, kw_only=True)
class OfferKind(Kind):
    """A pick earns the offer, whose distribution is known."""

    law: ClassVar[Law] = "offers"
    default_miss: ClassVar[str] = "last"


_KINDS = (
    RewardKind(
        name="best",
        aim="most likely to pick the best",
        rewards=lambda k, given: [(1, 1.0)],
        hit="the best",
    ),
    RewardKind(
        name="top_k",
        aim="most likely to pick one of the k best",
        has_k=True,
        rewards=lambda k, given: [(k, 1.0)],
        hit="one of the best {k}",
    ),
    RewardKind(
        name="kth_best",
        aim="most likely to pick exactly the k-th best",
        has_k=True,
        rewards=lambda k, given: [(k - 1, 0.0), (1, 1.0)],
        hit="the candidate of rank {k}",
    ),
    LossKind(
        name="expected_rank",
        aim="least mean rank",
        degree=lambda k: 1,
        loss="rank",
    ),
    LossKind(
        name="squared_rank",
        aim="least mean squared rank",
        degree=lambda k: 2,
        linear=1.0,  # r² = r(r+1) − r
        loss="squared rank",
    ),
    LossKind(
        name="rising_rank",
        aim="least mean of A(A+1)...(A+k-1), where A is the rank",
        has_k=True,
        degree=lambda k: k,
        loss="A(A+1)...(A+k-1)",
    ),
    RewardKind(
        name="rank_reward",
        aim="most reward, given by rank",
        rewards=lambda k, given: [(1, reward) for reward in given],
    ),
    OfferKind(
        name="offers",
        aim="most value from offers that follow a known distribution",
    ),
)
KINDS: dict[str, Kind] = {kind.name: kind for kind in _KINDS}
