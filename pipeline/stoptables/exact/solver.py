"""Solve a cell plainly: in fractions, or in decimals long enough to decide as fractions would."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from stoptables.exact import figures
from stoptables.exact.arithmetic import Arithmetic, Number
from stoptables.exact.comparison import Comparison
from stoptables.exact.endless import count_steps, endless_moments, induct_endless
from stoptables.exact.figures import Course, Rule, Threshold
from stoptables.exact.induction import ExactPolicy, induct
from stoptables.exact.outcomes import find_outcome
from stoptables.exact.precision import settings
from stoptables.exact.workload import EXACT_SECONDS, fits_exactly, irrational_part
from stoptables.model.cell import Cell
from stoptables.model.errors import InputError


@dataclass(frozen=True)
class Exact:
    """A solution. Its numbers are Fractions from `solve_exactly`, and Decimals from `solve_closely`."""

    value: Number
    skip: int
    islands: int
    expected_stop: Number
    stop_variance: Number
    stop_p50: int
    stop_p90: int
    p_miss: Number
    p_best: Number | None
    mean_rank: Number | None
    max_steps: int
    rules: list[Rule] = field(repr=False)
    thresholds: list[Threshold] = field(repr=False)  # an infinite threshold is a float
    policy: ExactPolicy = field(repr=False, compare=False)
    course: Course = field(repr=False, compare=False)
    # The earliest that each quantile can be stored, since a double cannot tell 1/2 − 1e-20 from 1/2.
    earliest: dict[str, int] = field(repr=False, compare=False)

    def outcome(self, level: float) -> Number:
        """The chance of ending with a candidate at least as good as `level`."""
        with self.policy.arithmetic.context():
            return find_outcome(self.policy, self.course, level)

    def disagreement(
        self, rules: Sequence[Rule], thresholds: Sequence[Threshold], *, strict: bool = False
    ) -> str | None:
        """The first state at which a stored policy is wrong, in words. What is empty is not compared.

        Unless offers are discrete, a stored policy may decide either way where the two decisions are all but
        equal. With `strict` it may not.
        """
        with self.policy.arithmetic.context():
            return Comparison(self.policy, self.course.p_pick, self.max_steps, strict).first_fault(rules, thresholds)


def solve_exactly(cell: Cell) -> Exact:
    """The solution in fractions. A cell that has none, or that would take too long, is refused at once."""
    if reason := irrational_part(cell):
        raise InputError(f"{cell} has no answer in fractions: {reason}")
    if not fits_exactly(cell):
        raise InputError(
            f"{cell} is too large to solve in fractions: the limit is about {EXACT_SECONDS} seconds of work. "
            "Make n, k or picks smaller, or solve it in floating point"
        )
    return _solve(cell, cell.n, cell.n, Arithmetic())


def solve_closely(cell: Cell, max_steps: int) -> Exact:
    """The solution of any cell, in long decimals. `effort` says how long that takes.

    An unbounded horizon has its policy up to `max_steps`, and the figures of the whole infinite problem.
    A bounded one has its policy up to n, and an endless one as far as epsilon asks, whatever `max_steps` is.
    """
    if cell.horizon.ends_by(cell.n):
        max_steps = cell.n
    return _solve(cell, max_steps, *settings(cell, max_steps))


def _solve(cell: Cell, max_steps: int, steps: int, arithmetic: Arithmetic) -> Exact:
    with arithmetic.context():
        endless = cell.horizon.is_endless
        policy = induct_endless(cell, arithmetic) if endless else induct(cell, steps, arithmetic)
        if endless:
            steps = len(policy.horizon)
            max_steps = count_steps(cell, policy.decisions[0], arithmetic.read(cell.problem.epsilon), arithmetic)
        taken = 1 - arithmetic.read(cell.problem.decline)
        chances = ([taken * decision.chance for decision in row] for row in policy.decisions)
        course = figures.follow(policy.horizon, chances, cell.picks)
        skip, islands = figures.skip_and_islands(policy, max_steps)
        expected_stop, stop_variance = endless_moments(policy) if endless else figures.moments(course)
        p_best, mean_rank = (None, None) if cell.problem.offers else figures.rank_figures(policy, course)
        return Exact(
            value=policy.value,
            skip=skip,
            islands=islands,
            expected_stop=expected_stop,
            stop_variance=stop_variance,
            stop_p50=figures.quantile(course, arithmetic.read(0.5) - arithmetic.tie_of_chances),
            stop_p90=figures.quantile(course, arithmetic.read(0.9) - arithmetic.tie_of_chances),
            p_miss=arithmetic.read(0) + course.p_miss,
            p_best=p_best,
            mean_rank=mean_rank if islands else None,  # the cut of an unbounded horizon forces a pick
            max_steps=max_steps,
            rules=figures.rule_rows(policy, max_steps),
            thresholds=figures.threshold_rows(policy, course, max_steps),
            policy=policy,
            course=course,
            earliest={
                name: figures.quantile(course, arithmetic.read(level - 2e-14 - 2e-15 * steps**0.5))
                for name, level in (("stop_p50", 0.5), ("stop_p90", 0.9))
            },
        )
