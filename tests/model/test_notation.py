"""What people type."""

import pytest

import stoptables
from stoptables import InputError
from stoptables.model.horizons import parse_horizon
from stoptables.model.notation import parse_number, parse_whole
from stoptables.model.offers import listed, parse_distribution


@pytest.mark.parametrize(
    ("text", "number"),
    [
        ("1,000", 1000),
        ("10k", 10_000),
        ("1.1K", 1100),
        ("2M", 2 * 10**6),
        ("1,000,000", 10**6),
        ("100.0", 100),
        ("1e3", 1000),
    ],
)
def test_whole_numbers(text, number):
    assert parse_whole("n", text) == number


@pytest.mark.parametrize(
    ("text", "number"),
    [("$2,000", 2000), ("-£1,250.50", -1250.5), ("2.000", 2), ("€0.1", 0.1), ("$1.005k", 1005), ("329,500", 329_500)],
)
def test_amounts(text, number):
    assert parse_number("cost", text) == number


@pytest.mark.parametrize("text", ["0,125", "1,5", "1,00,0", "2m", "5%", "$", "k", "1 000", "$$1"])
def test_what_could_be_misread_is_no_amount(text):
    with pytest.raises(InputError, match="must be a number"):
        parse_number("cost", text)


@pytest.mark.parametrize(("text", "meant"), [("1.000", "1000"), ("2.500", "2500"), ("1.000.000", "1000000")])
def test_a_point_that_could_group_thousands_is_refused_with_the_spelling(text, meant):
    with pytest.raises(InputError, match=f"such as {meant}$"):
        parse_whole("n", text)


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("binomial(80%)", "binomial(0.8)"),
        ("Binomial(p = 0.7%)", "binomial(0.007)"),
        ("power-hazard(2)", "power_hazard(2)"),
        ("Negative Binomial(5)", "negative_binomial(5)"),
    ],
)
def test_horizons(text, name):
    assert parse_horizon(text, {}).name == name


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("poisson(50)", "--horizon poisson --n 50"),
        ("geometric(mean=8)", "--horizon geometric --n 8"),
        ("uniform(2,6)", r'--horizon "uniform\(2\)" --n 6'),
        ("binomial(100, 0.8)", r'--horizon "binomial\(0.8\)" --n 100'),
    ],
)
def test_an_n_inside_a_horizon_is_told_where_it_goes(text, advice):
    with pytest.raises(InputError, match=f"write {advice}$"):
        parse_horizon(text, {})


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ("1..6", parse_distribution("integers(1,6)")),
        ("-2 .. 2", parse_distribution("integers(-2,2)")),
        ("100,200,300", listed([100, 200, 300])),
        ("100, 200, 300", listed([100, 200, 300])),
        ("$100,$200", listed([100, 200])),
        ("250k,300k", listed([250_000, 300_000])),
        ("normal($300k, $25k)", parse_distribution("normal(300000,25000)")),
        ("100:50%,200:30%,500:20%", listed([100, 200, 500], [0.5, 0.3, 0.2])),
        ("5:1, 1:3, 9:0", listed([1, 5], [3, 1])),
        ({1: 0.75, 5: 0.25}, listed([1, 5], [0.75, 0.25])),
    ],
)
def test_offers(given, meant):
    assert parse_distribution(given) == meant


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("249,500, 301,250", "write '249500,301250'$"),
        ("$249,500", r"write '\$249500'$"),
        ("1,000,2,000", "plain digits"),
        ("1:0.5,2", "every offer one chance"),
        ("1:50%,2:0.5", "as percentages, or none"),
        ("1:-1,2:2", "0 or more"),
        ("6..1", "a must be at most b"),
    ],
)
def test_offers_that_could_be_misread_are_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_distribution(text)


def test_chances_that_do_not_add_up_are_scaled_with_a_warning(caplog):
    assert stoptables.solve("offers", 1, offers="1:0.3,5:0.1").value == pytest.approx(2)
    assert "add up to 0.4" in caplog.text


def test_names_in_any_case_and_with_hyphens():
    assert stoptables.solve("Top-K", "1,000", 5) == stoptables.solve("top_k", 1000, 5)
    assert stoptables.solve("best", 9, horizon="uniform", miss="Last").cell.problem.miss == "last"
