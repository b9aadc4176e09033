"""Phrases that the words for every policy share."""

from fractions import Fraction

from stoptables.model.durations import name_step
from stoptables.model.problems import Problem

ANYTHING = "accept whatever comes"
WHOLE_POLICY = "--format json or csv has the whole policy"


def name_turn(problem: Problem) -> str:
    """What t counts: a candidate, or a step such as a day."""
    return name_step(problem.step) if problem.step or problem.market else "candidate"


def nth(superlative: str, rank: int) -> str:
    """As in "best" and "2nd best"."""
    suffix = "th" if 10 < rank % 100 < 14 else {1: "st", 2: "nd", 3: "rd"}.get(rank % 10, "th")
    return superlative if rank == 1 else f"{rank}{suffix} {superlative}"


def spell_figure(figure: float) -> str:
    """To ten digits, or to two decimal places if that is more."""
    digits = max(10, len(str(int(abs(figure)))) + 2) if abs(figure) < 1e15 else 10
    return f"{figure:.{digits}g}"


def spell_fraction(fraction: Fraction) -> str:
    """In full, unless it has more digits than Python is set to print. The command sets no such limit."""
    try:
        return str(fraction)
    except ValueError:
        return f"about {spell_figure(float(fraction))}"
