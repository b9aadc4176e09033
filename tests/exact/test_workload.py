import pytest

from reference import cell_of
from stoptables.exact import effort, fits_exactly, is_rational, solve_exactly
from stoptables.model.errors import InputError


@pytest.mark.parametrize(
    ("ask", "reason"),
    [
        ({"problem": "best", "horizon": "poisson"}, "poisson has no last step"),
        ({"problem": "best", "horizon": "power_hazard(1.5)"}, "1.5 in power_hazard is not a whole number"),
        ({"problem": "offers", "offers": "normal(0,1)"}, "offers lead to irrational numbers"),
    ],
)
def test_irrational_inputs_are_refused_with_the_reason(ask, reason):
    cell = cell_of({**ask, "n": 5})
    assert not is_rational(cell)
    with pytest.raises(InputError, match=reason):
        solve_exactly(cell)


@pytest.mark.parametrize(
    "ask",
    [
        {"problem": "best", "n": 10**8},
        {"problem": "top_k", "n": 10**5, "k": "50%"},
        {"problem": "offers", "n": 25},
        {"problem": "offers", "n": 10**100},
    ],
)
def test_a_cell_past_the_limit_is_refused(ask):
    with pytest.raises(InputError, match="too large"):
        solve_exactly(cell_of(ask))


@pytest.mark.parametrize(
    "ask",
    [
        {"problem": "best", "n": 5000},
        {"problem": "best", "n": 200, "picks": 60},
        {"problem": "top_k", "n": 240, "k": 120, "picks": 20},
        {"problem": "offers", "n": 5000, "offers": "integers(1,6)"},
        {"problem": "offers", "n": 18},
        {"problem": "best", "n": 1, "horizon": "geometric"},
    ],
)
def test_the_limit_admits(ask):
    assert fits_exactly(cell_of(ask))


@pytest.mark.parametrize("problem", ["best", "expected_rank", "offers"])
@pytest.mark.parametrize("horizon", ["fixed", "binomial(0.5)", "poisson", "geometric", "negative_binomial(5)"])
def test_effort_grows_with_n(problem, horizon):
    small, middle, huge = (effort(cell_of({"problem": problem, "n": 10**e, "horizon": horizon})) for e in (1, 3, 7))
    assert small < 1
    assert small < middle < huge
    assert huge > 100
