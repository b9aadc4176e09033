"""Answers worked out apart from this package, and the cells that they answer."""

import csv
import json
import math
from pathlib import Path

from stoptables.model.cell import Cell, make_cell
from stoptables.model.horizons import Component, mixture, parse_horizon
from stoptables.model.notation import parse_numbers
from stoptables.model.offers import parse_distribution
from stoptables.model.problems import define

FOLDER = Path(__file__).with_suffix("")
CASES = [json.loads(line) for line in (FOLDER / "cases.jsonl").read_text().splitlines()]
OPTION_CASES = [json.loads(line) for line in (FOLDER / "options.jsonl").read_text().splitlines()]
PAPER = list(csv.DictReader((FOLDER / "paper_tables.csv").read_text().splitlines()))

TWO_PEAKS = mixture(
    "two_peaks",
    [Component(parse_horizon("binomial(0.2)", {}), 50, 0.5), Component(parse_horizon("binomial(0.8)", {}), 100, 0.5)],
)


def cell_of(ask: dict) -> Cell:
    """The cell for the `ask` of a case: the key, and any options of the problem."""
    options = {name: ask[name] for name in ("miss", "buy", "epsilon") if name in ask}
    options |= {name: parse_numbers(name, ask[name]) for name in ("reward", "weights") if name in ask}
    options |= {name: float(ask[name]) for name in ("fallback", "discount", "decline") if name in ask}
    if "offers" in ask:
        options["offers"] = parse_distribution(ask["offers"])
    if "offers_by_step" in ask:
        options["offers_by_step"] = tuple(map(parse_distribution, ask["offers_by_step"]))
    problem = define(ask["problem"], ask["problem"], cost=float(ask.get("cost", 0)), **options)
    horizon = parse_horizon(ask.get("horizon", "fixed"), {"two_peaks": TWO_PEAKS})
    return make_cell(problem, horizon, ask.get("n"), ask.get("k"), ask.get("picks"))


def name_of(case: dict) -> str:
    """A test's id."""
    return "-".join(map(str, case["ask"].values())).replace(" ", "")


def check(want: dict, got: dict) -> None:
    """Hold `got` to every figure in `want`. Its `rules` are rows in the order of the table's columns."""
    for name, wanted in want.items():
        found = got[name]
        if name == "rules":
            agrees = sorted(map(tuple, found)) == sorted(map(tuple, wanted))
        elif name == "outcomes":
            agrees = all(math.isclose(a, b, rel_tol=1e-9, abs_tol=1e-9) for a, b in zip(found, wanted, strict=True))
        elif isinstance(wanted, float):
            tolerance = 1e-5 if name == "stop_sd" else 1e-9
            agrees = math.isclose(found, wanted, rel_tol=tolerance, abs_tol=tolerance)
        else:
            agrees = found == wanted
        assert agrees, f"{name} is {found}, not {wanted}"
