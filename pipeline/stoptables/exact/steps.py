"""What the induction needs to know of one step, whether ranks or offers are seen."""

from typing import Generic, NamedTuple, Protocol, TypeAlias, TypeVar

from stoptables.exact.arithmetic import Number

Bands: TypeAlias = tuple[tuple[int, int], ...]


class Choice(NamedTuple):
    """The candidates whose reward is above some bar."""

    chance: Number
    gain: Number  # the mean of the reward, with 0 for those left out
    bands: Bands = ()  # their relative ranks, as maximal runs; none for offers


class Candidate(Protocol):
    """The law of a candidate's expected reward. Costs and prices are negative rewards."""

    def above(self, bar: Number) -> Choice: ...


Seen = TypeVar("Seen", bound=Candidate, covariant=True)


class Step(NamedTuple, Generic[Seen]):
    t: int
    candidate: Seen  # given N ≥ t
    if_more: Seen  # given N > t
    if_last: Number  # the mean reward of the candidate, given N = t
    blind: Number  # the mean reward of a blind draw, given N = t
