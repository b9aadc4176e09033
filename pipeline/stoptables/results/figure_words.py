"""A solution's figures, each with what it means, and the assumptions behind them."""

from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

from stoptables.model.cell import Cell
from stoptables.model.durations import spell_rate, spell_steps
from stoptables.model.errors import find
from stoptables.model.kinds import LossKind, RewardKind
from stoptables.model.notation import spell
from stoptables.model.offer_families import Distribution
from stoptables.model.problems import Problem
from stoptables.results.figures import Solved
from stoptables.results.phrases import name_turn

_MOST_CHANCES = 8  # of a list, that are spelled out
_UNUSED_PICK = {
    "nothing": "is worth nothing",
    "random": "goes to a candidate drawn at random",
    "last": "takes the last candidate",
}


_BY_DEFAULT = {
    "random": "counting a random one for an unused pick",
    "last": "counting the last candidate for an unused pick",
}


class Figure(NamedTuple):
    name: str  # of its column
    amount: Any
    meaning: str


def list_figures(solution: Solved) -> list[Figure]:
    """Those that say something about this cell: a `p_miss` of 0, for one, does not."""
    s, cell = solution, solution.cell
    several, cut, turns = s.picks > 1, cell.is_cut, f"{name_turn(cell.problem)}s"
    seen, running_out = ("seen", "the candidates run") if turns == "candidates" else ("taken", "time runs")
    what = "they are" if turns == "candidates" else "they bring"
    unaided = " before they run out" if _can_miss(cell) and cell.problem.draws_blind else ""
    figures = (
        ("value", True, name_value(cell)),
        ("skip", 0 < s.skip < s.max_steps, f"{turns} passed over whatever {what}"),
        ("islands", s.islands > 1, "separate runs of steps at which the first pick can be made"),
        ("expected_stop", True, f"{turns} {seen}, on average"),
        ("stop_sd", s.stop_sd > 0, f"standard deviation of the number {seen}"),
        ("stop_p50", s.stop_sd > 0, f"{turns} are enough in half of all searches"),
        ("stop_p90", s.stop_sd > 0, f"{turns} are enough in nine searches of ten"),
        ("p_miss", s.p_miss > 0, f"chance that {running_out} out with {'a' if several else 'the'} pick unused"),
        ("p_best", s.p_best is not None and s.islands > 0, f"chance of picking the very best{unaided}"),
        ("mean_rank", s.mean_rank is not None, f"mean rank of a candidate who is picked{unaided}; 1 is the best"),
        ("max_steps", cut, f"{turns} are covered by this policy"),
        ("error_bound", cut, "the most that later candidates can change the value"),
    )
    return [Figure(name, getattr(s, name), meaning) for name, applies, meaning in figures if applies]


def name_value(cell: Cell) -> str:
    """What `value` is, with its unit."""
    problem = cell.problem
    changes, costly = [], "waiting" if problem.market or problem.step else "looks"
    if problem.fallback is not None and not cell.horizon.is_endless:
        changes.append("counting the fallback")
    elif _can_miss(cell) and problem.miss == "nothing" and not _counts_hits(problem):
        changes.append("counting 0 for an unused pick")
    if problem.cost:
        changes.append(f"{'plus' if problem.minimises else 'less'} the cost of {costly}")
    if problem.discount < 1:
        changes.append("discounted")
    default = [_BY_DEFAULT[problem.miss]] if _can_miss(cell) and problem.draws_blind else []
    return ", ".join([_name_measure(cell, is_plain=not changes), *default, *changes])


def _can_miss(cell: Cell) -> bool:
    """Whether the candidates can run out with a pick unused."""
    return not (cell.horizon.is_endless or (cell.horizon.is_fixed and cell.end_forces))


def _counts_hits(problem: Problem) -> bool:
    return isinstance(problem.record, RewardKind) and problem.record.hit is not None


def _name_measure(cell: Cell, is_plain: bool) -> str:
    problem, kind = cell.problem, cell.problem.record
    if isinstance(kind, LossKind):
        return f"mean {kind.loss} of {'a' if cell.picks > 1 else 'the'} pick"
    if isinstance(kind, RewardKind) and kind.hit:
        hit = kind.hit.format(k=cell.k)
        if not is_plain:
            return f"mean reward, at 1 for {hit}"
        return f"chance of picking {hit}" if cell.picks == 1 else f"mean number of picks that get {hit}"
    if problem.weights:
        return "mean sum of weight times offer"
    total = "total " if cell.picks > 1 else ""
    return f"mean {total}{'price paid' if problem.buy else 'offer accepted' if problem.sees_offers else 'reward'}"


def list_outcomes(solution: Solved) -> Iterator[tuple[str, Any]]:
    problem = solution.cell.problem
    for level, chance in solution.outcome_rows:
        if problem.sees_offers:
            good = f"an offer of {spell(level)} or {'less' if problem.buy else 'more'}"
        else:
            good = "the best" if level == 1 else f"one of the best {spell(level)}"
        yield f"Chance of ending with {good}" if solution.picks == 1 else f"Expected picks that get {good}", chance


def list_assumptions(cell: Cell) -> Iterator[str]:
    problem, horizon = cell.problem, cell.horizon
    if not problem.sees_offers:
        yield "Candidates come in random order, and you can only rank each against those already seen."
    elif problem.is_series:
        yield from _describe_series(problem)
    elif problem.by_step:
        yield "Offers are independent, each from its own step's distribution."
    else:
        yield f"Offers are independent draws from {_name_offers(problem.offers[0])}."
    if problem.weights:
        yield "An accepted offer counts times the weight of the slot that it fills."
    if problem.market or problem.step:
        yield from _describe_time(cell)
        if horizon.is_fixed or horizon.is_endless:
            return
    if horizon.is_endless:
        yield "Candidates never run out, and none that you pass can be recalled."
        return
    if horizon.is_fixed:
        count = "is exactly 1" if cell.n == 1 else f"are exactly {cell.n}"
        yield f"There {count}, and none that you pass can be recalled."
    else:
        size = "" if horizon.n else f", with n = {cell.n}"
        recalled = "Only the last" if problem.miss == "last" else "None"
        yield f"Their number N is not known beforehand: {horizon.meaning}{size}."
        yield f"{recalled} of those that you pass can be recalled."
        if horizon.family == "poisson":
            yield "This counts candidates, not time, and leaves out the chance that nobody comes. For days, use rate."
    if _can_miss(cell):
        yield f"If the candidates run out, an unused pick {_name_unused(cell)}."


def _name_offers(offers: Distribution) -> str:
    if offers.sampled:
        return f"your {offers.name}" + (", by their weights" if len(set(offers.weights)) > 1 else "")
    if not offers.values:
        return offers.name
    chances = Counter[float]()
    for value, weight in zip(offers.values, offers.weights, strict=True):
        chances[value] += weight  # type: ignore[assignment]
    if len(set(chances.values())) == 1:
        return f"your list of {offers.name}, each as likely"
    if len(chances) > _MOST_CHANCES:
        return f"your list of {offers.name}, which are not equally likely"
    return "your list: " + ", ".join(f"{spell(x)} with chance {y / chances.total():.4g}" for x, y in chances.items())


def _describe_series(problem: Problem) -> Iterator[str]:
    offers, turn = problem.offers[0], name_turn(problem)
    mean = "the mean" if problem.cycle is None else "the mean for its place in the cycle"
    source = (
        f"Each follows {offers.name}." if offers.family == "normal" else f"The shocks are those in your {offers.name}."
    )
    yield f"A price keeps {problem.persistence or 0:.4g} of the last one's distance from {mean}, and adds a shock."
    yield source
    if problem.cycle is not None:
        yield f"{turn.capitalize()} 1 is the first of the cycle. A search that starts later joins at its own {turn}."


def _describe_time(cell: Cell) -> Iterator[str]:
    problem, turn = cell.problem, name_turn(cell.problem)
    if problem.step and turn == "step":
        yield f"A step lasts {spell_steps(1, problem.step)}."
    if problem.has_rate:
        rate = "at the given rates" if problem.rate is None else spell_rate(problem.rate, problem.step)
        yield f"They come at random times, {rate}, and each stays open until its {turn} ends."
    else:
        yield f"One offer comes each {turn}, and none that you pass can be recalled."
    if cell.horizon.is_fixed and not cell.end_forces:
        yield f"After {spell_steps(cell.n, problem.step)}, an unused pick {_name_unused(cell)}."


def _name_unused(cell: Cell) -> str:
    problem = cell.problem
    if problem.fallback is not None:
        return f"counts as the fallback, {spell(problem.fallback)}" + (
            ", times its slot's weight" if problem.weights else ""
        )
    unused = find("miss", problem.miss, _UNUSED_PICK)
    return f"{unused}, and any others are drawn at random" if problem.miss == "last" and cell.picks > 1 else unused
