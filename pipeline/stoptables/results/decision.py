"""The answer for one candidate."""

from dataclasses import dataclass, field
from typing import ClassVar


@dataclass(frozen=True)
class Decision:
    """What a policy does with one candidate, as `Tables.decide` returns it. It is true exactly when it accepts.

    Attributes:
        problem, n, k, picks, horizon: The cell, which is one problem at one size.
        t, observed, picks_left: The step, the relative rank or offer seen there, and the picks not yet used.
        accept: Whether to accept the candidate.
        threshold: The value that an offer must beat. It is None for a rank problem.
        slot: With weights, an accepted offer takes the slot-th largest free weight. Otherwise it is None.
        weight: That weight, if the free weights are known.
        outside: Whether the offer lies outside the range of its step's distribution.
        stored: Whether the policy came from the tables.
        segment: The segment's name. It is '' for a problem without segments.
        snapshot: The snapshot that the policy came from. It is None if the policy was solved on the spot.

    Example:
        >>> import stoptables
        >>> with stoptables.connect() as tables:
        ...     tables.decide("offers", n=3, t=1, offer=0.7)
        Decision(accept=True, t=1, observed=0.7, picks_left=1, threshold=0.625)
    """

    problem: str
    n: int
    k: int
    picks: int
    horizon: str
    t: int
    observed: float
    picks_left: int
    accept: bool
    threshold: float | None
    slot: int | None
    weight: float | None
    outside: bool = False
    stored: bool = field(default=False, compare=False)
    segment: str = ""
    snapshot: str | None = field(default=None, compare=False)

    _turn: ClassVar[str] = "candidate"  # what t counts, for the command's words. An instance may have its own.

    def __bool__(self) -> bool:
        return self.accept

    def __repr__(self) -> str:
        names = ["accept", "t", "observed", "picks_left"]
        names += [name for name in ("threshold", "slot", "weight") if getattr(self, name) is not None]
        if self.outside:
            names.append("outside")
        return f"Decision({', '.join(f'{name}={getattr(self, name)!r}' for name in names)})"
