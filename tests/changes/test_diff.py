import json
import math
import random
import shutil
from dataclasses import replace

import polars as pl
import pytest

import stoptables
from buckets import bucket_server, store  # noqa: F401
from datasets import ROOT, run
from stoptables import InputError, StoptablesError
from stoptables.results.schema import CELL_TABLES
from stoptables.store import parquet
from stoptables.store.manifest import digest, encode, read_manifest
from stoptables.sweep import cells
from tiers import seeds

FORMAT_1 = ROOT / "tests/store/format_1"
FORMAT_2 = ROOT / "tests/store/format_2"
KEY = ["problem", "n", "k", "picks", "horizon"]


@pytest.fixture
def build(tmp_path, write_grid):
    def build_grid(tables, text="", **sweep):
        place = tables if "://" in tables else tmp_path / tables
        stoptables.build(write_grid(text, **sweep), tables=place)
        return place

    return build_grid


def define(**options):
    return "[problems.mine]\n" + "\n".join(f"{name} = {json.dumps(value)}" for name, value in options.items())


def rewrite(tables, copy, table, **columns):
    """A copy of the current snapshot with other numbers in one table, as other solver code might give."""
    shutil.copytree(tables / "current", copy)
    text = (copy / "manifest.json").read_text()
    for file in [file for file in read_manifest(copy / "manifest.json").files if file.table == table]:
        path = copy / file.path
        pl.read_parquet(path, hive_partitioning=False).with_columns(**columns).write_parquet(path)
        old = f'"bytes":{file.bytes},"sha256":"{file.sha256}"'
        text = text.replace(old, f'"bytes":{path.stat().st_size},"sha256":"{digest(path)}"')
    (copy / "manifest.json").write_text(text)
    return copy


def test_by_default_it_gives_what_the_last_build_did(build):
    build("t", define(kind="offers", offers="integers(1,6)"), problem=["mine", "best"], n=[1, 2])
    tables = build("t", define(kind="offers", offers="integers(1,8)"), problem=["mine", "best"], n=[1, 2, 3])
    found = stoptables.diff(tables=tables)
    assert found.columns == [*KEY, "change", "old_value", "new_value", "policy_changed", "segment", "move"]
    assert found.rows() == [
        ("best", 3, 1, 1, "fixed", "added", None, pytest.approx(0.5), None, "", None),
        ("mine", 1, 1, 1, "fixed", "changed", 3.5, 4.5, False, "", 0),
        ("mine", 2, 1, 1, "fixed", "changed", 4.25, 5.5, True, "", 1),
        ("mine", 3, 1, 1, "fixed", "added", None, 6.0625, None, "", None),
    ]
    first, second = (one.snapshot for one in stoptables.status(tables).snapshots)
    for sides in ([first], [first, second], [tables / "snapshots" / first, tables], [None, second], [first, "current"]):
        assert stoptables.diff(*sides, tables=tables).equals(found)
    assert stoptables.diff(second, first, tables)["change"].to_list() == ["dropped", "changed", "changed", "dropped"]
    assert stoptables.diff(tables, tables).schema == found.schema
    assert json.loads(run("diff", "--tables", tables, "--format", "json").stdout) == found.to_dicts()
    done = run("diff", second, second, "--tables", tables, "--format", "csv")
    assert (done.returncode, done.stdout) == (0, ",".join(found.columns) + "\n")


def compare_plainly(old, new):
    """With every row in memory."""

    def read(place):
        with stoptables.connect(place) as tables:
            solutions = {
                row[:5]: ([-1 if x is None else x for x in row[5:-1]], [])
                for row in tables.sql("FROM solutions").rows()
            }
            for row in tables.sql("FROM accepts ORDER BY ALL").rows():
                solutions[row[:5]][1].extend(row[5:-1])
        return solutions

    before, after = read(old), read(new)
    for key in sorted(before.keys() | after.keys(), key=lambda key: (key[0], key[4], *key[1:4])):
        if key not in before:
            yield *key, "added", None, after[key][0][0], None
        elif key not in after:
            yield *key, "dropped", before[key][0][0], None, None
        else:
            same = [
                one == pytest.approx(other, rel=1e-9, abs=0) for one, other in zip(before[key], after[key], strict=True)
            ]
            if not all(same):
                yield *key, "changed", before[key][0][0], after[key][0][0], not same[1]


@pytest.mark.parametrize("seed", seeds(1, 4))
def test_it_agrees_with_a_plain_comparison_however_files_and_batches_are_cut(build, monkeypatch, seed):
    draw, sides = random.Random(seed), []
    for side in ("old", "new"):
        monkeypatch.setattr(cells, "_PART_ROWS", draw.choice([60, 200, 10**6]))
        monkeypatch.setattr(parquet, "_GROUP_ROWS", dict.fromkeys(CELL_TABLES, draw.choice([3, 7, 50, 10**4])))
        problems = f"""
            [problems]
            ranks = {{ kind = "rank_reward", reward = [9, {draw.randint(0, 12)}, 0, {len(sides)}] }}
            prices = {{ kind = "offers", offers = [1, 2, {draw.randint(3, 9)}] }}
        """
        sweep = {"n": draw.sample(range(1, 13), 9), "k": [1, 2], "picks": [1, 2], "thresholds": draw.random() < 0.5}
        horizon = ["fixed", draw.choice(["uniform", "binomial(0.8)"])]
        sides.append(build(side, problems, problem=["ranks", "prices", "top_k"], horizon=horizon, **sweep))
    expected = list(compare_plainly(*sides))
    assert {row[5] for row in expected} == {"added", "dropped", "changed"}
    assert stoptables.diff(*sides).drop("segment", "move").rows() == expected


@pytest.mark.parametrize(
    ("table", "column", "policy_changed"),
    [("solutions", "value", False), ("solutions", "expected_stop", False), ("thresholds", "threshold", True)],
)
@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_numbers_within_1e_9_relative_are_no_change(build, tmp_path, table, column, policy_changed, scale):
    tables = build("t", define(kind="offers", offers=f"exponential({scale})"), problem="mine", n=4)
    near, far = (rewrite(tables, tmp_path / f"{x}", table, **{column: pl.col(column) * (1 + x)}) for x in (9e-10, 2e-9))
    assert stoptables.diff(tables, near).is_empty()
    assert stoptables.diff(tables, far)["change", "policy_changed"].rows() == [("changed", policy_changed)]


@pytest.mark.parametrize("buy", [False, True])
@pytest.mark.parametrize("offers", [{"offers": "1..3"}, {"offers": [1, 2, 3]}, {"offers_by_step": ["1..3", "2..2"]}])
def test_a_tie_that_turns_is_a_change_however_small(build, tmp_path, offers, buy):
    tables = build("t", define(kind="offers", buy=buy, **offers), problem="mine", n=2)
    for name, toward in (("down", -math.inf), ("up", math.inf)):
        moved = pl.col("threshold").replace(2.0, math.nextafter(2, toward))
        other = rewrite(tables, tmp_path / name, "thresholds", threshold=moved)
        turns = buy == (name == "up")
        assert stoptables.diff(tables, other)["policy_changed"].to_list() == ([True] if turns else [])


def with_segments(*rows):
    return f"[problems.mine]\nkind = 'offers'\nsettings = [{', '.join('{' + row + '}' for row in rows)}]"


def test_a_segment_is_listed_if_its_own_cells_changed_and_says_how_far(build, monkeypatch):
    monkeypatch.setattr(parquet, "_GROUP_ROWS", dict.fromkeys(CELL_TABLES, 2))
    same, die = "segment='same', offers='1..6'", "offers='1..6'"
    old = [f"segment='dearer', {die}", f"segment='É/longer', {die}", f"segment='gone', {die}"]
    old += [f"segment='both', {die}, n=4", "segment='respelled', offers='1..3'"]
    new = ["segment='dearer', offers='1..8'", f"segment='É/longer', {die}, n=5", f"segment='new', {die}"]
    new += ["segment='both', offers='11..16', n=2", "segment='respelled', offers='3,2,1'"]
    build("t", with_segments(same, *old), problem="mine", n=3)
    found = stoptables.diff(tables=build("t", with_segments(same, *new), problem="mine", n=3))
    assert found["segment", "n", "change", "policy_changed", "move"].rows() == [
        ("both", 2, "changed", True, pytest.approx(10)),
        ("dearer", 3, "changed", True, pytest.approx(5.5 - 4.25)),
        ("gone", 3, "dropped", None, None),
        ("new", 3, "added", None, None),
        ("É/longer", 5, "changed", True, 0),
    ]
    assert found["old_value", "new_value"].row(0) == pytest.approx((89 / 18, 14.25))


def test_a_segment_with_several_n_has_them_added_and_dropped(build):
    old, new = (build(f"{n}", with_segments("segment='a'"), problem="mine", n=[2, n]) for n in (3, 4))
    assert stoptables.diff(old, new)["n", "change"].rows() == [(3, "dropped"), (4, "added")]
    plain = stoptables.diff(build("plain", define(kind="offers"), problem="mine", n=2), old)
    assert plain["segment", "change"].rows() == [("", "dropped"), ("a", "added"), ("a", "added")]


def test_a_tie_turns_by_the_segments_own_offers(build, tmp_path):
    bids = [("listed", x) for x in (1, 2, 3, 2, 2)] * 2 + [("apart", x) for x in (1, 3)] * 5
    pl.DataFrame(bids, ["kind", "bid"], orient="row").write_csv(tmp_path / "bids.csv")
    stated = with_segments("segment='stated', offers='1..3'", "segment='smooth', offers='uniform(1,3)'")
    listed = define(kind="offers") + "\noffers = { file = 'bids.csv', column = 'bid', by = 'kind' }"
    for name, text in (("stated", stated), ("listed", listed)):
        tables, lower = build(name, text, problem="mine", n=2), pl.col("threshold").replace(2.0, 2 - 1e-15)
        other = rewrite(tables, tmp_path / f"{name}, lower", "thresholds", threshold=lower)
        assert stoptables.diff(tables, other)["segment", "policy_changed"].rows() == [(name, True)]


def test_a_rule_that_moves_is_a_change_though_no_figure_does(build, tmp_path):
    tables = build("t", problem="best", n=[9, 10])
    other = rewrite(tables, tmp_path / "other", "rules", t_from=pl.col("t_from").replace(9, 8))
    assert stoptables.diff(tables, other)["n", "change", "policy_changed"].rows() == [(9, "changed", True)]


def test_the_same_files_mean_another_policy_with_buy_or_another_kind(build, tmp_path):
    selling = build("sell", define(kind="offers"), problem="mine", n=3)
    buying = build("buy", define(kind="offers", buy=True), problem="mine", n=3)
    ranking = build("rank", define(kind="best"), problem="mine", n=3, thresholds=True)
    mixed = shutil.copytree(selling / "current", tmp_path / "mixed")
    shutil.copytree(buying / "current", mixed, dirs_exist_ok=True)
    sold, bought = (read_manifest(tables / "current/manifest.json") for tables in (selling, buying))
    partition = replace(bought.partitions[0], parts=sold.partitions[0].parts)
    (mixed / "manifest.json").write_bytes(encode(replace(bought, partitions=(partition,))))
    for other in (buying, mixed, ranking):
        assert stoptables.diff(selling, other)["policy_changed"].to_list() == [True]


def test_storing_more_about_a_cell_is_no_change(build):
    build("t", problem="best", n=[3, 4])
    assert stoptables.diff(tables=build("t", problem="best", n=[3, 4], thresholds=True, compare=True)).is_empty()


def test_it_crosses_formats_and_takes_exports(tmp_path):
    stoptables.build(FORMAT_2 / "grid.toml", tables=tmp_path / "newer")
    assert stoptables.diff(tmp_path / "newer", FORMAT_2 / "tables").is_empty()
    stoptables.build(FORMAT_1 / "grid.toml", tables=tmp_path / "new")
    assert stoptables.diff(FORMAT_1 / "tables", FORMAT_2 / "tables").equals(
        stoptables.diff(tmp_path / "new", tmp_path / "newer")
    )
    assert stoptables.diff(FORMAT_1 / "tables", tmp_path / "new").is_empty()
    part = stoptables.export(tmp_path / "part", tmp_path / "new", horizon=["fixed", "short"])
    found = stoptables.diff(FORMAT_1 / "tables", part)
    assert found.select(*KEY, "change").rows() == [("best", 4, 1, 1, "binomial(0.8)", "dropped")]


def test_in_a_bucket_it_fetches_no_file_that_both_sides_have(build, store, monkeypatch, tmp_path):  # noqa: F811
    monkeypatch.setattr(cells, "_PART_ROWS", 40)
    build(store.address, problem=["best", "top_k"], n="1..20")
    more = "[[sweep]]\nproblem = 'best'\nn = 21"
    build(store.address, more, problem=["best", "top_k"], n="1..20")
    monkeypatch.setenv("STOPTABLES_CACHE", str(tmp_path / "empty"))
    with store.watching() as requests:
        assert stoptables.diff(tables=store.address)["problem", "n", "change"].rows() == [("best", 21, "added")]
    names = [key.split("/", 2)[2] for key in store.list_keys("snapshots") if "problem=" in key]
    fetched = [one.key.split("/", 2)[2] for one in requests if "problem=" in one.key]
    assert {names.count(name) for name in fetched} == {1}
    assert any(names.count(name) == 2 and "problem=best" in name for name in names)
    assert stoptables.diff(store.address, build("local", more, problem=["best", "top_k"], n="1..20")).is_empty()


def test_damage_is_an_error_and_no_change(build):
    old, new = build("old", problem="best", n=3), build("new", problem="best", n=[3, 4])
    [file] = new.glob("current/rules/*/*/*")
    file.write_bytes(file.read_bytes()[::-1])
    with pytest.raises(StoptablesError, match="does not match its digest"):
        stoptables.diff(old, new)


def test_a_side_that_is_not_there_is_named(build, tmp_path, write_grid):
    tables = build("t", problem="best", n=3)
    with pytest.raises(InputError, match="which is the first"):
        stoptables.diff(tables=tables)
    stoptables.build(write_grid(problem="best", n=4), tables=tables, keep=1, grace=0)
    for old, error, message in (
        (None, InputError, "is not kept"),
        ("", InputError, "is empty"),
        ("000009-20260101T000000Z", InputError, "unknown snapshot"),
        (tmp_path / "absent", stoptables.NotStoredError, "no tables in"),
    ):
        with pytest.raises(error, match=message):
            stoptables.diff(old, tables=tables)
