"""Each kind, horizon family, distribution and option has one record. All else must follow from it."""

import inspect
import os
import re
from dataclasses import fields, replace

import numpy as np
import pytest
from typer.main import get_command

import stoptables
from datasets import ROOT
from stoptables.audit import samplers
from stoptables.cli.main import app
from stoptables.datafiles.source import FILE_OPTIONS, Source
from stoptables.exact import families as twins
from stoptables.exact import offers as offer_twins
from stoptables.exact import ranks, solve_closely
from stoptables.inputs.keywords import CALL_OPTIONS
from stoptables.model.cell import Cell
from stoptables.model.families import FAMILIES
from stoptables.model.horizons import FIXED, OWN_FAMILIES, Horizon, example_horizons
from stoptables.model.kinds import KINDS
from stoptables.model.notation import dump_definition, spell_call
from stoptables.model.offer_families import OFFER_FAMILIES, VALUES, Distribution
from stoptables.model.options import OPTIONS
from stoptables.model.problems import Problem, define
from stoptables.solver.batch import solve_cell


def test_every_record_has_an_exact_twin_and_a_sampler():
    assert {*FAMILIES, *OWN_FAMILIES} == {*twins.TWINS, "endless"} == set(samplers.LENGTHS)  # see exact/endless.py
    by_law = {law: {name for name, kind in KINDS.items() if kind.law == law} for law in ("rewards", "losses")}
    assert by_law == {"rewards": set(ranks.REWARDS), "losses": set(ranks.LOSSES)}
    assert by_law["rewards"] | by_law["losses"] == set(samplers.SCORES)
    assert set(OFFER_FAMILIES) == set(offer_twins.TWINS)
    assert {*OFFER_FAMILIES, VALUES.name} == set(samplers.OFFERS)
    assert {spelling.partition("(")[0] for spelling in example_horizons()} == set(FAMILIES)


def test_every_record_agrees_with_its_twin_and_its_sampler(tmp_path, write_grid):
    named = {f"my_{name}": f"offers = {spell_call(name, family.example)!r}" for name, family in OFFER_FAMILIES.items()}
    text = "".join(f"[problems.{name}]\nkind = 'offers'\n{option}\n" for name, option in named.items())
    text += "[problems.my_rewards]\nkind = 'rank_reward'\nreward = [3, 1]\n"
    problems = [*(name for name in KINDS if name != "rank_reward"), *named, "my_rewards"]
    text += f"[[sweep]]\nproblem = {problems}\nn = 9\nk = 3\n"
    stoptables.build(write_grid(text, problem="best", n=21, horizon=example_horizons()), tables=tmp_path / "t")
    verdict = stoptables.verify(tmp_path / "t", sample=100)
    assert (verdict.faults, verdict.solved_again, verdict.simulated) == ((), verdict.cells, verdict.cells)
    assert verdict.cells == len(problems) + len(example_horizons()) - 1  # best has no endless cell


@pytest.mark.parametrize(
    "cell",
    [
        Cell(define("best", "best"), Horizon("new", "new"), 5),
        Cell(Problem("new", "new", "nothing"), FIXED, 5),
        Cell(replace(define("offers", "offers"), offers=(Distribution("new", (1.0, 2.0)),)), FIXED, 5),
    ],
    ids=["horizon", "kind", "distribution"],
)
def test_a_name_without_a_record_is_refused_by_both_solvers(cell):
    for solve in (solve_cell, lambda cell: solve_closely(cell, 5)):
        with pytest.raises(stoptables.InputError, match=r"unknown .* 'new'"):
            solve(cell)


def test_a_record_without_a_twin_or_a_sampler_is_refused_by_the_checks(monkeypatch):
    monkeypatch.setitem(KINDS, "new", replace(KINDS["kth_best"], name="new"))
    monkeypatch.setitem(FAMILIES, "new", FAMILIES["power_hazard"])
    monkeypatch.setitem(OFFER_FAMILIES, "new", OFFER_FAMILIES["uniform"])
    offers = Cell(define("offers", "offers", offers=Distribution("new", (1.0, 2.0))), FIXED, 5)
    kind, horizon = Cell(define("new", "new"), FIXED, 5, 2), Horizon("new", "new", 2)
    for call in (
        lambda: solve_closely(kind, 5),
        lambda: solve_closely(offers, 5),
        lambda: solve_cell(offers),  # it is continuous, and has no compiled tails
        lambda: solve_closely(Cell(define("best", "best"), horizon, 5), 5),
        lambda: samplers.score_ranks(kind, np.arange(1, 5)),
        lambda: samplers.draw_lengths(horizon, 5, 1, np.random.default_rng(0)),
    ):
        with pytest.raises(stoptables.InputError, match=r"unknown .* 'new'"):
            call()


def test_every_option_has_its_field_its_keyword_and_its_flag():
    assert set(OPTIONS) - {field.name for field in fields(Problem)} == {"offers_by_step"}
    assert {"file", *FILE_OPTIONS} <= {field.name for field in fields(Source)}
    for name in ("solve", "compare"):
        call = getattr(stoptables, name)
        flags = {flag for option in get_command(app).commands[name].params for flag in option.opts}
        for option in CALL_OPTIONS:
            assert inspect.signature(call).parameters[option].default is None
            assert f"{option}: {CALL_OPTIONS[option].help}" in call.__doc__
            assert f"--{option.replace('_', '-')}" in flags
        with pytest.raises(stoptables.InputError, match=r"unknown option 'costs'\. Did you mean 'cost'"):
            call("best", 5, costs=1)


def test_a_stored_definition_keeps_the_fields_of_format_1():
    assert dump_definition(define("best", "best")) == (
        '{"name": "best", "kind": "best", "miss": "nothing", "reward": [], "offers": [], "by_step": false, '
        '"weights": [], "buy": false, "cost": 0.0, "epsilon": 1e-10}'
    )


def test_the_manuals_table_of_options_follows_from_the_declarations():
    """With UPDATE_DOCS=1 in the environment, this rewrites the table."""
    rows = [f"| `{name}` | {option.help} {option.details}".rstrip() + " |" for name, option in OPTIONS.items()]
    table = "\n".join(["<!-- options -->", "| option | meaning |", "|---|---|", *rows, "<!-- end -->"])
    page = ROOT / "docs/problems.md"
    if os.environ.get("UPDATE_DOCS"):
        page.write_text(re.sub(r"(?s)<!-- options -->.*?<!-- end -->", lambda _: table, page.read_text()))
    assert table in page.read_text()
