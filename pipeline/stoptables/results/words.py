"""A solution in words that leave no doubt about which candidate is meant."""

from collections.abc import Iterator
from fractions import Fraction

from stoptables.model.notation import spell
from stoptables.results.offer_words import offer_sentences
from stoptables.results.phrases import ANYTHING, WHOLE_POLICY, count_picks, nth, spell_figure
from stoptables.results.policy import OfferPolicy, Policy, RankPolicy
from stoptables.results.rank_words import rank_sentences
from stoptables.results.solution import Solution, solution_row

_MOST_LINES = 30  # over all picks_left; a longer policy is summarised
_MOST_SECTIONS = 5


def describe(solution: Solution) -> Iterator[str]:
    """A heading, the policy and the figures, with an empty line between them."""
    yield f"{solution.cell.title}: {solution.cell.problem.meaning}"
    yield ""
    yield from _policy_lines(solution.policy)
    yield from _cautions(solution)
    yield ""
    for name, figure in solution_row(solution).items():
        if figure is not None and name not in solution.cell.key:
            yield f"{name:<13}  {_spell(figure)}"
    if solution.outcome_rows:
        yield ""
        yield from _outcome_lines(solution)


def _outcome_lines(solution: Solution) -> Iterator[str]:
    problem = solution.cell.problem
    for level, chance in solution.outcome_rows:
        if problem.sees_offers:
            good = f"an offer of {spell(level)} or {'less' if problem.buy else 'more'}"
        else:
            good = "the best" if level == 1 else f"one of the best {spell(level)}"
        figure = f"Chance of ending with {good}" if solution.picks == 1 else f"Expected picks that get {good}"
        yield f"{figure}: {_spell(chance)}"


def _spell(figure: float | Fraction) -> str:
    if isinstance(figure, Fraction) and figure.denominator > 1:
        return f"{figure} ({spell_figure(float(figure))})"
    return spell_figure(figure) if isinstance(figure, float) else str(figure)


def _policy_lines(policy: Policy) -> Iterator[str]:
    picks, weights = policy.cell.picks, policy.cell.problem.weights
    if picks == 1:
        yield from _sentences(policy, 1, _MOST_LINES)
        return
    if weights:
        yield "An offer takes the largest free weight whose test below it meets, and is passed if it meets none."
    sections = (range(1, picks + 1) if weights else range(picks, 0, -1))[:_MOST_SECTIONS]
    for left in sections:
        yield f"For the {nth('largest', left)} free weight:" if weights else f"With {count_picks(left)} left:"
        yield from (f"  {line}" for line in _sentences(policy, left, _MOST_LINES // len(sections)))
    if picks > len(sections):
        yield f"The rules for the other {count_picks(picks - len(sections))} are not shown; {WHOLE_POLICY}."


def _sentences(policy: Policy, picks_left: int, room: int) -> Iterator[str]:
    if isinstance(policy, RankPolicy):
        yield from rank_sentences(policy, picks_left, room)
    elif isinstance(policy, OfferPolicy):
        yield from offer_sentences(policy, picks_left, room)
    else:
        raise TypeError(f"there are no words for a {type(policy).__name__}")
    cell = policy.cell
    if cell.end_forces and picks_left == 1:
        last = "the last" if cell.horizon.is_fixed else "the last there can be"
        yield f"Candidate {cell.n} is {last}: accept it whatever it is."
    elif cell.end_forces:
        yield f"From candidate {cell.n - picks_left + 1}, {ANYTHING}: there are no more steps than picks."


def _cautions(solution: Solution) -> Iterator[str]:
    cell = solution.cell
    if any(offers.values for offers in cell.problem.offers):
        yield "This is for offers among the listed values. For any other offer, `decide` gives the threshold."
    if cell.problem.decline:
        yield "If a candidate turns you down, keep the pick and go on."
    if not cell.horizon.is_endless and _is_worse_than_fallback(solution):
        yield "Searching is worth less than taking the fallback at once, and a search is never abandoned midway."
    if not cell.horizon.ends_by(cell.n) and not cell.horizon.is_endless:
        yield (
            f"The policy covers candidates 1 to {solution.max_steps}. "
            f"What is done with later ones changes the value by at most {spell_figure(solution.error_bound)}."
        )


def _is_worse_than_fallback(solution: Solution) -> bool:
    problem = solution.cell.problem
    if problem.fallback is None:
        return False
    at_once = problem.fallback * (
        1 if problem.has_losses else sum(problem.weights) if problem.weights else solution.picks
    )
    shortfall = float(solution.value - at_once) * (1 if problem.minimises else -1)
    return shortfall > 1e-12 * abs(at_once)
