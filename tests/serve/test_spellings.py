"""SQL and Python read a key alike: they find the same cell, or both find none."""

import random

import duckdb
import polars as pl
import pytest

import stoptables
from datasets import ROOT
from stoptables.model.families import FAMILIES, Family
from tiers import seeds

NUMBERS = (1e-5, 0.25, 0.8, 1, 2, 2.5, 10)
SPACES = ["", "", "", "", "", " ", "  ", "\t", "\n", "\v", "\x1c", "\xa0", "\u2009"]
KEY = ["problem", "n", "k", "picks", "horizon"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    horizons = ["fixed", "poisson", "uniform", "uniform(2)", "uniform(10)", "e10", "negative_binomial(1e16)"]
    horizons += [f"binomial({p})" for p in NUMBERS if p <= 1] + [f"power_hazard({alpha})" for alpha in NUMBERS]
    grid = tmp_path_factory.mktemp("spellings") / "grid.toml"
    grid.write_text(
        "[horizons.e10]\nweights = [1, 1, 1, 1, 1, 1, 1, 1, 1, 1]\n"
        f"[[sweep]]\nproblem = 'top_k'\nn = [1, 10, 25, 1000]\nk = '1..25'\npicks = [1, 2]\nhorizon = {horizons}"
    )
    stoptables.build(grid, tables=grid.parent / "tables")
    return grid.parent / "tables"


def spaced(rng, *parts):
    return "".join(part + rng.choice(SPACES) * (rng.random() < 0.4) for part in ("", *parts))


def spell_number(rng, x):
    plain = f"{x:.5f}".rstrip("0")
    good = [repr(x), f"{x:e}", f"{x:E}", plain, plain.lstrip("0"), f"+{x}", f"00{x}", f"{x * 10:g}e-1", f"{x:.20f}"]
    good += [f"{x * 100:g}%", f"${x}", f"{x / 1000:.8f}k", f"{x / 1e6:.11f}M", f"{x:.3f}", f"{x:,}"]
    odd = [
        f"-{x}",
        f"+-{x}",
        f"-+{x}",
        f"{x:.9f}1",
        "_".join(str(x)),
        f"0x{int(x)}",
        f"{x}f",
        "nan",
        "inf",
        "",
        "1e400",
    ]
    return rng.choice(good if rng.random() < 0.8 else odd)


def spell_horizon(rng):
    family = rng.choice([*FAMILIES, "uniform", "binomial", "power_hazard", "e10"])
    own = FAMILIES[family].parameter if family in FAMILIES else None
    name = rng.choice([[], [], [own or "", "="], [own or "", "="], ["="], [rng.choice(["p", "low", "high", "r"]), "="]])
    call = ["(", *name, spell_number(rng, rng.choice([*NUMBERS, 1e16])), ")"]
    text = spaced(rng, family, *(call if rng.random() < (0.85 if own else 0.1) else rng.choice([[], ["(", ")"]])))
    return rng.choice([str, str, str.upper, str.title])(text.replace("_", rng.choice("__ -"), 1))


def mistype(rng, text):
    place = rng.randrange(len(text) + 1)
    return text[:place] + rng.choice([*" ()=,.%_e01-", ""]) + text[place + rng.randrange(2) :]


def spell_key(rng):
    """A stored key with one part spelled at random."""
    share = rng.choice([1e-6, 1e-7, 4, 10, 12.5, 19.999999, 19.9999999, 20, 100, 101, 0])
    part, text = rng.choice(
        [
            ("horizon", spell_horizon(rng)),
            ("horizon", spell_horizon(rng)),
            ("problem", rng.choice([str, str.title])(spaced(rng, "top", rng.choice(["_", "-", " ", " - ", ""]), "k"))),
            ("n", spaced(rng, spell_number(rng, rng.choice([1, 10, 25, 1000, 10.5, 0])))),
            (rng.choice(["k", "picks"]), spaced(rng, spell_number(rng, rng.choice([1, 2, 10, 1.5, 0])))),
            ("k", spaced(rng, spell_number(rng, share), "%")),
        ]
    )
    key = {"problem": "top_k", "n": "10", "k": None, "picks": None, "horizon": None}
    return {**key, part: mistype(rng, text) if rng.random() < 0.2 else text}


def by_python(tables, key, stored):
    try:
        found = tables._reading.stored.names.key(*key.values())[:5]
    except stoptables.InputError:
        return None
    return found if found in stored else None


def by_sql(tables, key):
    """A qualified name takes no shortcut."""
    query = "FROM main.solution($problem, $n, k := $k, picks := $picks, horizon := $horizon)"
    try:
        return tables.sql(query, key).select(KEY).row(0)
    except stoptables.NotStoredError:
        return None


@pytest.mark.parametrize("seed", seeds(1, 6))
def test_sql_and_python_find_the_same_cell_or_none(folder, seed):
    rng = random.Random(seed)
    keys = [spell_key(rng) for _ in range(6000)]
    asked = pl.DataFrame(keys, dict.fromkeys(KEY, pl.String)).with_columns(t=1, observed=1)
    with stoptables.connect(folder) as tables:
        stored = set(tables.sql(f"SELECT {', '.join(KEY)} FROM solutions").rows())
        right = [by_python(tables, key, stored) for key in keys]
        assert 0.3 < right.count(None) / len(right) < 0.7
        decided = tables.decide_all(asked)["accept"].is_not_null()
        assert [key for key, cell, found in zip(keys, right, decided, strict=True) if found != bool(cell)] == []
        found = [(key, cell) for key, cell in zip(keys, right, strict=True) if cell]
        spelled = tables.sql(
            "SELECT _folded(problem), _whole(n), _k(k, _whole(n)), coalesce(_whole(picks), 1), _horizon(horizon) FROM "
            "(SELECT unnest($problem) AS problem, unnest($n) AS n, "
            "unnest($k) AS k, unnest($picks) AS picks, unnest($horizon) AS horizon)",
            {part: [key[part] for key, _ in found] for part in KEY},
        )
        assert spelled.rows() == [cell for _, cell in found]
        assert [by_sql(tables, key) for key in keys[:40]] == right[:40]


@pytest.mark.parametrize("part", ["n", "k", "picks"])
def test_sql_and_python_agree_on_values_that_are_not_text(folder, part):
    with stoptables.connect(folder) as tables:
        stored = set(tables.sql(f"SELECT {', '.join(KEY)} FROM solutions").rows())
        for value in (True, 1, 1.0, 1.5, 0, -1, 1e30, float("nan"), float("inf")):
            key = {"problem": "top_k", "n": 10, "k": None, "picks": None, "horizon": None, part: value}
            assert by_sql(tables, key) == by_python(tables, key, stored), value


def test_a_new_familys_parameter_needs_no_edit_to_the_macros(folder, monkeypatch):
    class Zipf(Family):
        name, parameter, default = "zipf", "power", 2

    monkeypatch.setitem(FAMILIES, "zipf", Zipf())
    query = "SELECT _horizon('Zipf(power = 15e-1)'), _horizon('zipf(p=1.5)'), _horizon('uniform(high=10)')"
    with stoptables.connect(folder) as tables:
        assert tables.sql(query).row(0) == ("zipf(1.5)", "zipf(p=1.5)", "uniform(high=10)")
        assert tables.sql("SELECT _horizon('zipf(2.0)')").item() == "zipf"
    with duckdb.connect() as stock:
        stock.execute("SET VARIABLE stoptables_snapshot = ?", [str(folder / "current")])
        for name in ("views", "macros"):
            stock.execute((ROOT / f"queries/{name}.sql").read_text())
        assert stock.sql(query).fetchall() == [("zipf(1.5)", "zipf(1.5)", "uniform(high=10)")]
