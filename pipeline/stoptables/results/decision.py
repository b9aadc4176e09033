"""The answer for one candidate."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Decision:
    """What a policy does with a candidate. It is true exactly when it accepts."""

    problem: str
    n: int
    k: int
    picks: int
    horizon: str
    t: int
    observed: float
    picks_left: int
    accept: bool
    threshold: float | None  # for offers
    slot: int | None  # with weights, an accepted offer takes the slot-th largest free weight,
    weight: float | None  # which is this, if the free weights are known
    outside: bool = False  # whether the offer lies outside the range of its step's distribution
    stored: bool = field(default=False, compare=False)  # whether the policy came from the tables

    def __bool__(self) -> bool:
        return self.accept
