"""Read a printed policy back as a person would, and hold each sentence to the policy itself."""

import math
import re
from fractions import Fraction

from stoptables.results.words import describe

NTH = r"the (?:(\d+)\w\w )?best"


def policy_lines(solution):
    lines = list(describe(solution))[2:]
    return lines[: lines.index("")]


def check_words(solution):
    """Every sentence must be understood and true, and a section that is not summarised must speak of every step."""
    sections, left = {}, 1
    for line in policy_lines(solution):
        if heading := re.fullmatch(r"With (\d+) picks? left:|For the (?:(\d+)\w\w )?largest free weight:", line):
            left = int(heading[1] or heading[2] or 1)
        elif not line.startswith(
            (
                "An offer takes",
                "The rules for the other",
                "This is for",
                "The policy covers",
                "If a candidate turns",
                "Searching is",
            )
        ):
            sections.setdefault(left, []).extend(re.split(r"(?<=\.) (?=[A-Z])", line.strip()))
    assert len(sections) == min(solution.picks, 5)
    for left, sentences in sections.items():
        spans = [read_sentence(solution, sentence) for sentence in sentences]
        starts = [first for first, _, _ in spans] + [solution.max_steps + 1]
        assert starts[0] == 1
        for i, (first, last, action) in enumerate(spans):
            assert last in (None, starts[i + 1] - 1), sentences
            assert first < starts[i + 1], sentences
            if action == "changes":
                assert not holds(solution, left, first, spans[i - 1][2]), sentences
            elif ends := re.match(r"the threshold starts at (\S+) and ends at (\S+);", action):
                for t, shown in zip((first, last), ends.groups(), strict=True):
                    assert is_near(solution, threshold(solution, left, t), shown), sentences
            else:
                assert all(holds(solution, left, t, action) for t in range(first, starts[i + 1])), (left, first, action)


def read_sentence(solution, sentence):
    """Its first step, its last if it names one, and what it says to do."""
    if sentence == "Pass every candidate.":
        return 1, solution.max_steps, "pass all"
    if sentence.startswith("At every step, "):
        return 1, solution.max_steps, sentence.removeprefix("At every step, ").removesuffix(".")
    if found := re.fullmatch(r"Pass the first (\d+|candidate)\.", sentence):
        return 1, 1 if found[1] == "candidate" else int(found[1]), "pass all"
    if found := re.fullmatch(r"Candidate (\d+) is the last(?: there can be)?: accept it whatever it is\.", sentence):
        return int(found[1]), solution.n, "accept whatever comes"
    if found := re.fullmatch(r"From candidate (\d+), (.*?)(?:: there are no more steps than picks)?\.", sentence):
        return int(found[1]), None, found[2]
    if found := re.fullmatch(r"Candidates? (\d+)(?: to (\d+))?: (.*)\.", sentence):
        return int(found[1]), int(found[2] or found[1]), found[3]
    return int(re.fullmatch(r"The rule changes again at candidate (\d+); .*", sentence)[1]), None, "changes"


def threshold(solution, left, t):
    return solution.policy.thresholds_for(left)[t - 1]


def is_near(solution, right, shown):
    return math.isclose(Fraction(shown), right, rel_tol=1e-9, abs_tol=1e-11 * solution.cell.problem.cost)


def holds(solution, left, t, action):
    problem = solution.cell.problem
    if not problem.sees_offers:
        return [rank for rank in range(1, t + 1) if solution.accepts(t, rank, left)] == ranks_named(action, t)
    offers = problem.offers[t - 1 if problem.by_step else 0]
    if action == "accept whatever comes":
        return threshold(solution, left, t) == (math.inf if problem.buy else -math.inf)
    if found := re.fullmatch(r"accept an offer (above|below) (\S+)", action):
        return (found[1] == "below") == problem.buy and is_near(solution, threshold(solution, left, t), found[2])
    values = offers.values or range(int(offers.span[0]), int(offers.span[1]) + 1)
    accepted = [value for value in values if solution.accepts(t, value, left)]
    if action == "pass all":
        return not accepted
    bound, side = re.fullmatch(r"accept an offer of (\S+) or (more|less)", action).groups()
    return accepted == [x for x in values if (x >= float(bound) if side == "more" else x <= float(bound))]


def ranks_named(action, t):
    if action in ("pass all", "accept whatever comes"):
        return [] if action == "pass all" else list(range(1, t + 1))
    ranks = []
    for band in re.fullmatch(r"accept (.*) so far", action)[1].split(", or "):
        if band == "the worst":
            low = high = t
        elif found := re.fullmatch(r"any of the best (\d+)", band):
            low, high = 1, int(found[1])
        elif found := re.fullmatch(rf"any from {NTH} to {NTH}", band):
            low, high = int(found[1]), int(found[2])
        else:
            found = re.fullmatch(rf"{NTH}( or worse)?", band)
            low = int(found[1] or 1)
            high = t if found[2] else low
        ranks += range(low, high + 1)
    return ranks
