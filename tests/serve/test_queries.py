import re
from fractions import Fraction

import duckdb
import pytest

import stoptables
from reference import PAPER
from stoptables import InputError, NotStoredError
from stoptables.serve.database import query_text, ready_queries

GRID = """
[problems.cheap]
kind = "offers"
buy = true

[problems.blind]
kind = "best"
miss = "random"

[problems.house]
kind = "offers"
cost = 0.02

[problems.hurried]
kind = "top_k"
discount = 0.9

[problems.insured]
kind = "best"
fallback = 0.25

[problems.spurned]
kind = "best"
decline = 0.5

[problems.parted]
kind = "offers"
fallback = 0.5
settings = [{ segment = "dear", cost = 0.5 }]

[horizons.two_peaks]
mix = [{ horizon = "binomial(0.2)", n = 50, weight = 0.5 },
       { horizon = "binomial(0.8)", n = 100, weight = 0.5 }]

[[sweep]]
problem = "best"
n = ["2..4", 10, 100]
horizon = ["fixed", "uniform", "two_peaks"]

[[sweep]]
problem = "best"
n = 100
picks = [2, 3, 6]
thresholds = true

[[sweep]]
problem = "top_k"
n = 100
k = [1, 2, 5, 10, 15]

[[sweep]]
problem = ["expected_rank", "offers", "cheap", "blind"]
n = [3, 100]
horizon = ["fixed", "uniform"]

[[sweep]]
problem = ["best", "expected_rank"]
n = [10, 100]
compare = ["fixed", "uniform"]

[[sweep]]
problem = "best"
n = [3, 100]
outcomes = [1, 2, 3]

[[sweep]]
problem = "parted"
n = 3

[[sweep]]
problem = "house"
horizon = "endless"
outcomes = [0.5, 0.9]
"""
NAMES = ["below_fallback", "by_segment", "coverage", "cutoffs", "fewest_picks", "horizon_cost", "islands", "outcomes"]
NAMES += ["paper", "regret", "smallest_k"]


@pytest.fixture(scope="module")
def ask(folder):
    """Run a query with its settings as text, as the command line gives them."""
    with stoptables.connect(folder) as tables:
        yield lambda name, **settings: tables.sql(name, {key: str(x) for key, x in settings.items()})


def test_each_query_is_listed_with_its_question_and_names_its_settings():
    assert list(ready_queries()) == NAMES
    for name, question in ready_queries().items():
        header = query_text(name).partition("\n\n")[0]
        assert question.endswith("?")
        for setting in re.findall(r"getvariable\('(?!stoptables_)(\w+)'\)", query_text(name)):
            assert f"{setting} (" in header


@pytest.mark.parametrize("name", NAMES)
def test_each_query_runs_in_stock_duckdb(folder, ask, name):
    with duckdb.connect() as stock:
        stock.execute("SET VARIABLE stoptables_snapshot = ?", [str(folder / "current")])
        stock.execute(query_text("views") + query_text("macros"))
        assert stock.execute(query_text(name)).fetchall() == ask(name).rows() != []


def test_settings_may_be_numbers(folder):
    with stoptables.connect(folder) as tables:
        assert tables.sql("smallest_k", {"chance": 0.5, "n": 100})["k"].to_list() == [2]
        assert tables.sql("cutoffs", {"n": 10, "k": 1, "horizon": "fixed"})["skip"].to_list() == [3]


def test_coverage_counts_cells_and_finds_the_first_gap(ask):
    rows = {row[:2]: row[2:-1] for row in ask("coverage").rows()}
    assert rows["best", "fixed"] == (8, 2, 4, 100, 1, 6, 3)
    assert rows["top_k", "fixed"] == (5, 100, 100, 100, 15, 1, 0)
    assert rows["offers", "uniform"] == (2, 3, 3, 100, 1, 1, 2)
    assert rows["house", "endless"] == (1, 0, 0, 0, 1, 1, 1)
    assert len(rows) == 14


def test_cutoffs_are_shares_of_n(ask):
    assert ask("cutoffs")["horizon", "share"].rows() == [
        ("fixed", 0.37),
        ("two_peaks", 0.04),
        ("uniform", 0.13),
    ]
    every = ask("cutoffs", n="all", horizon="Fixed")
    assert every["n", "skip"].rows() == [(2, 1), (3, 1), (4, 1), (10, 3), (100, 37)]
    assert ask("cutoffs", problem="top_k", k="5%", n="1e2")["k"].to_list() == [5]


@pytest.mark.parametrize(
    ("chance", "k", "proved", "note"),
    [  # Table 1 has 0.57956, 0.86917, 0.98140 and 0.99755 for k = 2, 5, 10 and 15
        (0.3, 1, True, None),
        (0.57, 2, True, None),
        (0.58, 5, False, "k = 3..4 are not stored, and may be enough"),
        (0.99, 15, False, "k = 11..14 are not stored, and may be enough"),
        (0.998, None, False, "no stored k is enough; the largest is 15"),
    ],
)
def test_smallest_k_claims_no_more_than_is_stored(ask, chance, k, proved, note):
    assert ask("smallest_k", chance=chance)["k", "proved", "note"].rows() == [(k, proved, note)]


@pytest.mark.parametrize(
    ("chance", "picks", "proved"),
    [(0.5, 2, True), (0.7, 3, True), (0.8, 6, False), (0.99, None, False)],  # Table 6, near enough at n = 100
)
def test_fewest_picks_claims_no_more_than_is_stored(ask, chance, picks, proved):
    assert ask("fewest_picks", chance=chance, horizon="fixed")["picks", "proved"].rows() == [(picks, proved)]


def test_outcomes_go_from_the_best_level_down_and_say_which_can_be_counted_on(ask):
    # Pass the first of three: the six orders end with the ranks 1, 1, 1, 2, 2 and 3.
    rows = ask("outcomes", n=3, chance=0.8)["level", "chance", "reaches"].rows()
    assert rows == [(1, pytest.approx(1 / 2), False), (2, pytest.approx(5 / 6), True), (3, pytest.approx(1), True)]
    # The first offer above 0.8 is taken.
    rows = ask("outcomes", problem="House")["n", "level", "chance", "reaches"].rows()
    assert rows == [(0, 0.9, pytest.approx(0.5), False), (0, 0.5, pytest.approx(1), True)]


def test_outcomes_keep_their_order_under_any_settings(folder, ask):
    with stoptables.connect(folder) as tables:
        tables.sql("SET default_order = 'desc'; SET preserve_insertion_order = false; SET integer_division = true")
        assert tables.sql("outcomes").equals(ask("outcomes"))


def test_an_endless_cell_has_no_share_of_n(ask):
    assert ask("cutoffs", problem="house")["skip", "share"].rows() == [(0, None)]


def test_a_chance_that_is_met_exactly_is_reached(ask):
    assert ask("fewest_picks", chance=0.5, n=3, horizon="fixed")["picks"].to_list() == [1]


@pytest.mark.parametrize(
    ("problem", "n", "loss"),
    [
        ("best", 10, 3349 / 8400 - 0.35145436508),
        ("offers", 100, 0.9812084403 - 0.9051251207),
        ("cheap", 100, 0.9812084403 - 0.9051251207),  # the mirror image of offers
        ("expected_rank", 3, float(Fraction(25, 18) - Fraction(5, 3))),  # fewer candidates help
    ],
)
def test_horizon_cost_is_positive_where_the_horizon_is_worse(ask, problem, n, loss):
    found = ask("horizon_cost", problem=problem, n=n)
    assert found["horizon", "loss"].rows() == [("uniform", pytest.approx(loss, abs=1e-9))]


def test_islands_finds_the_papers_example(ask, folder):
    with stoptables.connect(folder) as tables:
        policy = tables.lookup("best", horizon="two_peaks")
    (row,) = ask("islands").rows(named=True)
    spans = [[int(step) for step in span.split("..")] for span in row["steps"].split(", ")]
    assert (row["horizon"], row["islands"], len(spans)) == ("two_peaks", 2, 2)
    assert [t for a, b in spans for t in range(a, b + 1)] == [t for t in range(1, 101) if policy.accepts(t, 1)]


def test_regret_prices_planning_for_exactly_n(ask):
    def uniform_value(skip):
        return sum(skip / n * sum(1 / t for t in range(skip, n)) for n in range(skip + 1, 101)) / 100

    rows = {(row["true_horizon"], row["policy"]): row for row in ask("regret").rows(named=True)}
    assert rows["fixed", "skip_37_percent"]["regret"] == pytest.approx(0, abs=1e-12)
    assert rows["uniform", "planned"]["regret"] == pytest.approx(uniform_value(13) - uniform_value(37), rel=1e-9)
    assert ask("regret", problem="expected_rank", n=10)["regret"].min() >= 0


@pytest.mark.parametrize(
    ("name", "settings", "error"),
    [
        ("cutoffs", {"n": 99.6}, NotStoredError),
        ("cutoffs", {"problem": "bset"}, NotStoredError),
        ("smallest_k", {"n": 99}, NotStoredError),
        ("smallest_k", {"chance": 90}, InputError),
        ("smallest_k", {"chance": "high"}, InputError),
        ("smallest_k", {"problem": "expected_rank"}, InputError),
        ("fewest_picks", {"chance": "nan"}, InputError),
        ("fewest_picks", {"problem": "blind"}, InputError),
        ("fewest_picks", {"horizon": "poisson"}, NotStoredError),
        ("horizon_cost", {"problem": "top_k"}, NotStoredError),
        ("regret", {"n": 4}, NotStoredError),
        ("outcomes", {"n": 4}, NotStoredError),
        ("outcomes", {"n": 3, "chance": 2}, InputError),
    ],
)
def test_a_question_without_an_answer_is_an_error_and_not_an_empty_table(ask, name, settings, error):
    with pytest.raises(error):
        ask(name, **settings)


def test_paper_sets_each_printed_figure_beside_the_right_one(paper_tables):
    with stoptables.connect(paper_tables) as tables:
        rows = tables.sql("paper").rows(named=True)
    key = ("paper_table", "n", "k", "picks", "horizon", "quantity")
    found = {tuple(str(row[name]) for name in key): row for row in rows}
    assert len(rows) == len(found) == len(PAPER) == 168
    for figure in PAPER:
        row = found[tuple(figure[name] for name in key)]
        assert (row["printed"], row["agrees"]) == (figure["printed"], figure["agrees"] == "true")
        assert row["computed"] == pytest.approx(float(figure["correct"]), rel=1e-9)
    assert sum(row["agrees"] for row in rows) == 156


def test_paper_keeps_the_figures_whose_cells_are_not_stored(ask):
    rows = ask("paper")
    assert len(rows) == 168
    assert 0 < rows["computed"].null_count() == rows["agrees"].null_count() < 168
