"""A horizon family or a discrete distribution that is only a record in the model is solved, close calls and all."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import stoptables
from reference import cell_of
from solver.test_new_records import ByLogs, ByMasses, ByRatios, Rising, assert_same
from stoptables.model.families import FAMILIES
from stoptables.model.horizons import weighted
from stoptables.model.masses import Masses
from stoptables.model.offer_families import OFFER_FAMILIES, OfferFamily, atoms_of
from stoptables.model.offers import listed


class ByRoundedRatios(Rising):
    def ratios(self, parameter, n, t):
        return 1.0 + 1.0 / t


class ByRoundedMasses(Rising):
    def masses(self, horizon, n, last, multiply):
        return Masses.of(np.arange(1.0, n + 1) / 7)


def rising_and_given(monkeypatch, family, **options):
    """At step 2 of 3 the hazard is 2/5, and with no options the threshold is just 3."""
    monkeypatch.setitem(FAMILIES, "rising", family())
    ask = {"problem": "offers", "offers": [3, 7], "miss": "nothing", "n": 3, "horizon": "rising"}
    cell = cell_of({**ask, **options})
    return cell, replace(cell, horizon=weighted("given", [1, 2, 3], [1.0, 2.0, 3.0]))


@pytest.mark.parametrize("cost", [0, 1e-40])
@pytest.mark.parametrize("family", [ByRatios, ByMasses])
def test_a_family_in_plain_arithmetic_or_whole_numbers_is_settled_exactly(monkeypatch, caplog, family, cost):
    assert_same(*rising_and_given(monkeypatch, family, cost=cost))
    assert "roughly" not in caplog.text


@pytest.mark.parametrize("family", [ByLogs, ByRoundedRatios, ByRoundedMasses])
def test_under_a_family_of_rounded_doubles_a_close_call_passes_with_a_warning(monkeypatch, caplog, family):
    assert_same(*rising_and_given(monkeypatch, family))
    assert "at step 2, an offer is within rounding of the threshold" in caplog.text


class Ramp(OfferFamily):
    """1..top, each as likely as it is large."""

    name, parameters, discrete = "ramp", ("top",), True

    def fault(self, offers):
        return None

    def span(self, offers):
        return 1.0, offers.parameters[0]

    def mean(self, offers):
        return (2 * offers.parameters[0] + 1) / 3

    def list_offers(self, offers):
        values = range(1, int(offers.parameters[0]) + 1)
        return values, values


@pytest.mark.parametrize("ask", [{"n": 80, "cost": 0.4}, {"n": 9, "discount": 0.8}, {"horizon": "endless", "cost": 1}])
def test_a_new_discrete_distribution(monkeypatch, ask):
    monkeypatch.setitem(OFFER_FAMILIES, "ramp", Ramp())
    ask = {"problem": "offers", "picks": 2, **ask}
    assert_same(cell_of({**ask, "offers": "ramp(4)"}), cell_of({**ask, "offers": "1:1,2:2,3:3,4:4"}))


class Tens(Ramp):
    """10, 20, …, 10·top."""

    name = "tens"

    def span(self, offers):
        return 10.0, 10 * offers.parameters[0]

    def mean(self, offers):
        return 10 * super().mean(offers)

    def list_offers(self, offers):
        values, weights = super().list_offers(offers)
        return [10.0 * value for value in values], weights


def test_the_words_for_a_new_distribution_name_only_offers_that_can_come(monkeypatch):
    monkeypatch.setitem(OFFER_FAMILIES, "tens", Tens())
    assert "Candidate 1: accept an offer of 40 or more." in str(stoptables.solve("offers", 2, offers="tens(4)"))


@pytest.mark.parametrize("places", [0, 2, 7, 12, 17])
@pytest.mark.parametrize("size", [1e-3, 1, 1e6, 1e14])
def test_a_list_is_counted_as_the_decimals_that_were_written(size, places):
    values = sorted({float(f"{x:.{places}f}") for x in np.random.default_rng(places).normal(0, size, 50)})
    atoms, written = atoms_of(listed(values)), [Fraction(repr(x)) for x in values]
    assert [Fraction(offer, atoms.unit) for offer in atoms.offers] == written
    assert Fraction(atoms.sum_below(len(values)), atoms.unit) == sum(written)
