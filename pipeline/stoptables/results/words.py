"""A solution in words that leave no doubt about which candidate is meant."""

from collections.abc import Iterator
from fractions import Fraction

from stoptables.model.durations import spell_steps
from stoptables.model.notation import spell_count
from stoptables.results.cautions import describe_interval
from stoptables.results.figure_words import list_assumptions, list_figures, list_outcomes
from stoptables.results.figures import Solved, is_below_fallback
from stoptables.results.offer_words import names_values, offer_sentences
from stoptables.results.phrases import ANYTHING, WHOLE_POLICY, name_turn, nth, spell_figure, spell_fraction
from stoptables.results.policy import OfferPolicy, Policy, RankPolicy
from stoptables.results.rank_words import rank_sentences

_MOST_LINES = 30  # over all picks_left; a longer policy is summarised
_MOST_SECTIONS = 5


def describe(solution: Solved) -> Iterator[str]:
    """A heading, the policy, the figures and the assumptions, with an empty line between them."""
    yield name_solution(solution)
    yield ""
    yield from describe_policy(solution)
    yield ""
    for name, amount, meaning in list_figures(solution):
        yield f"{name:<13}  {spell_amount(amount):<12}  {meaning}"
    if solution.interval:
        yield from ("", *describe_interval(solution))
    if solution.outcome_rows:
        yield ""
        yield from (f"{words}: {spell_amount(chance)}" for words, chance in list_outcomes(solution))
        if solution.cell.problem.fallback is not None or solution.cell.problem.cost:
            yield "These count only candidates, and leave out any fallback and the cost of looks."
    yield ""
    yield "Assumed:"
    yield from (f"  {assumption}" for assumption in list_assumptions(solution.cell))


def name_solution(solution: Solved) -> str:
    cell, problem = solution.cell, solution.cell.problem
    if not (problem.step or problem.market):
        return f"{cell.key.title}: {problem.meaning}"
    deadline = f"within {spell_steps(cell.n, problem.step)}" if cell.horizon.is_fixed else "with no fixed deadline"
    options = (words for words in problem.spell_options() if not words.startswith("steps of"))
    return "; ".join([f"{cell.key.title}: {'buying' if problem.buy else 'selling'} {deadline}", *options])


def describe_policy(solution: Solved) -> Iterator[str]:
    yield from _policy_lines(solution.policy)
    yield from _cautions(solution)


def spell_amount(amount: float | Fraction) -> str:
    if isinstance(amount, Fraction) and amount.denominator > 1:
        return f"{spell_fraction(amount)} ({spell_figure(float(amount))})"
    return spell_figure(amount) if isinstance(amount, float) else str(amount)


def _policy_lines(policy: Policy) -> Iterator[str]:
    picks, weights = policy.cell.picks, policy.cell.problem.weights
    if picks == 1:
        yield from _sentences(policy, 1, _MOST_LINES)
        return
    if weights:
        yield "An offer takes the largest free weight whose test below it meets, and is passed if it meets none."
    sections = (range(1, picks + 1) if weights else range(picks, 0, -1))[:_MOST_SECTIONS]
    for left in sections:
        yield f"For the {nth('largest', left)} free weight:" if weights else f"With {spell_count(left, 'pick')} left:"
        yield from (f"  {line}" for line in _sentences(policy, left, _MOST_LINES // len(sections)))
    if picks > len(sections):
        yield f"The rules for the other {spell_count(picks - len(sections), 'pick')} are not shown; {WHOLE_POLICY}."


def _sentences(policy: Policy, picks_left: int, room: int) -> Iterator[str]:
    if isinstance(policy, RankPolicy):
        yield from rank_sentences(policy, picks_left, room)
    elif isinstance(policy, OfferPolicy):
        yield from offer_sentences(policy, picks_left, room)
    else:
        raise TypeError(f"there are no words for a {type(policy).__name__}")
    cell = policy.cell
    turn = name_turn(cell.problem)
    if cell.end_forces and picks_left == 1:
        last = "the last" if cell.horizon.is_fixed else "the last there can be"
        what = "it" if turn == "candidate" else "its offer"
        yield f"{turn.capitalize()} {cell.n} is {last}: accept {what} whatever it is."
    elif cell.end_forces:
        yield f"From {turn} {cell.n - picks_left + 1}, {ANYTHING}: there are no more steps than picks."


def _cautions(solution: Solved) -> Iterator[str]:
    cell = solution.cell
    if cell.problem.has_rate:
        yield f"Go through each {name_turn(cell.problem)}'s offers when it ends, best first."
    if any(offers.values and names_values(cell.problem, offers) for offers in cell.problem.offers):
        yield "This is for offers among the listed values. For any other offer, `decide` gives the threshold."
    if cell.problem.decline:
        yield "If a candidate turns you down, keep the pick and go on."
    if cell.horizon.is_endless and cell.problem.fallback is not None:
        yield "With no deadline, the fallback is never used."
    if cell.problem.fallback is not None and is_below_fallback(cell.problem, vars(cell.problem) | vars(solution)):
        yield "Searching is worth less than taking the fallback at once, and a search is never abandoned midway."
    if cell.is_cut:
        yield f"The policy covers {name_turn(cell.problem)}s 1 to {solution.max_steps}."
