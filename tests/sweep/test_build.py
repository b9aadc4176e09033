import json
import random
import shutil

import pytest

import stoptables
from datasets import contents, files, run
from stoptables.sweep import cells, targets
from tiers import seeds


@pytest.fixture
def tables(tmp_path):
    return tmp_path / "tables"


def counts(report):
    return report.cells, report.solved, report.reused, report.dropped, report.skipped


def reasons(report):
    return {reason for change in report.plan for reason in change.reasons}


def assert_as_clean(tables, *grids):
    """The same rows as one clean build, and the same files too."""
    clean = tables.with_name("clean")
    stoptables.build(*grids, tables=clean)
    assert contents(tables / "current") == contents(clean / "current")
    ours, theirs = ({path for path in files(one / "current") if path.parts[0] != "snapshot"} for one in (tables, clean))
    assert ours == theirs
    shutil.rmtree(clean)


def test_only_new_cells_are_solved(tables, write_grid):
    grid = write_grid(problem=["top_k", "best"], n="1..10", k="1..3")
    assert counts(stoptables.build(grid, tables=tables)) == (37, 37, 0, 0, 3)
    write_grid(problem=["top_k", "best"], n="3..12", k="1..3")
    report = stoptables.build(tables=tables)
    assert (counts(report), reasons(report)) == ((40, 8, 32, 5, 0), {"new"})
    assert_as_clean(tables, grid)


def test_with_nothing_to_do_nothing_is_written_and_no_compiler_loads(tables, write_grid):
    grid = write_grid(problem="best", n="1..10")
    first = stoptables.build(grid, tables=tables)
    before = files(tables)
    grid.write_text("# a comment changes nothing\n" + grid.read_text())
    done = run("build", "--tables", tables, "--format", "json", env={"PYTHONPROFILEIMPORTTIME": "1"})
    report = json.loads(done.stdout)
    assert (report["snapshot"], report["solved"], report["published"]) == (first.snapshot, 0, False)
    assert files(tables) == before
    assert "stoptables.sweep.plan" in done.stderr
    assert "numba" not in done.stderr


def test_grids_are_remembered_until_pruned(tables, write_grid):
    one, two = (
        write_grid(name="one.toml", problem="best", n="1..5"),
        write_grid(name="two.toml", problem="best", n="4..8"),
    )
    stoptables.build(one, tables=tables)
    assert counts(stoptables.build(two, tables=tables)) == (8, 3, 5, 0, 0)
    assert counts(stoptables.build(tables=tables)) == (8, 0, 8, 0, 0)
    assert counts(stoptables.build(two, tables=tables, prune=True)) == (5, 0, 5, 3, 0)
    assert stoptables.status(tables).grids == (str(two),)
    with pytest.raises(stoptables.InputError, match="name the grids to keep"):
        stoptables.build(tables=tables, prune=True)


def test_a_grid_that_is_gone_keeps_its_cells(tables, write_grid, caplog):
    grid = write_grid(problem="best", n="1..5")
    stoptables.build(grid, tables=tables)
    grid.unlink()
    assert counts(stoptables.build(tables=tables)) == (5, 0, 5, 0, 0)
    assert "is gone" in caplog.text


def test_a_dataset_that_moves_with_its_grid_still_follows_it(tmp_path, write_grid):
    (tmp_path / "old").mkdir()
    stoptables.build(write_grid(name="old/grid.toml", problem="best", n="1..5"), tables=tmp_path / "old/tables")
    (tmp_path / "old").rename(tmp_path / "new")
    write_grid(name="new/grid.toml", problem="best", n="1..6")
    assert stoptables.build(tables=tmp_path / "new/tables").solved == 1


def test_a_changed_data_file_makes_its_cells_stale(tables, tmp_path, write_grid):
    text = '[problems.house]\nkind = "offers"\noffers = { file = "sales.csv" }\n[horizons.seen]\nfile = "seen.csv"'
    grid = write_grid(text, problem=["house", "best"], n=5, horizon=["fixed", "seen"])
    (tmp_path / "sales.csv").write_text("price\n10\n20\n45\n")
    (tmp_path / "seen.csv").write_text("length\n2\n3\n3\n")
    stoptables.build(grid, tables=tables)
    (tmp_path / "sales.csv").write_text("Price\r\n45\r\n10\r\n20\r\n")  # the same offers, saved another way
    assert not stoptables.build(tables=tables).published
    (tmp_path / "sales.csv").write_text("price\n10\n20\n46\n")
    report = stoptables.build(tables=tables)
    assert (counts(report), reasons(report)) == ((4, 2, 2, 0, 0), {"the problem's definition or data file changed"})
    (tmp_path / "seen.csv").write_text("length\n2\n3\n4\n")
    assert counts(stoptables.build(tables=tables)) == (4, 2, 2, 2, 0)
    with stoptables.connect(tables) as dataset:
        assert dataset.lookup("house", horizon="seen").n == 4
    assert_as_clean(tables, grid)


def test_other_solver_code_makes_every_cell_stale(tables, write_grid, monkeypatch):
    stoptables.build(write_grid(problem="best", n="1..5"), tables=tables)
    monkeypatch.setattr(targets, "fingerprint", lambda: "another")
    report = stoptables.build(tables=tables, dry_run=True)
    assert (report.solved, reasons(report)) == (5, {"the solver changed"})


@pytest.mark.parametrize("table", ["solutions", "rules", "thresholds", "problems"])
@pytest.mark.parametrize("damage", ["delete", "truncate"])
def test_a_missing_or_truncated_file_is_rebuilt(tables, write_grid, table, damage):
    grid = write_grid(problem=["best", "top_k"], n="1..5")
    stoptables.build(grid, tables=tables)
    file = next((tables / "current" / table).rglob("*.parquet"))
    file.unlink() if damage == "delete" else file.write_bytes(file.read_bytes()[:100])
    with pytest.raises(stoptables.StoptablesError, match="stoptables build"):
        stoptables.connect(tables)
    assert stoptables.build(tables=tables).solved == (5 if table in ("solutions", "rules") else 0)
    assert_as_clean(tables, grid)


def test_damaged_rows_are_never_copied_under_a_new_digest(tables, write_grid):
    stoptables.build(write_grid(problem="best", n="1..5"), tables=tables)
    file = next((tables / "current/solutions").rglob("*.parquet"))
    data = bytearray(file.read_bytes())
    data[300] ^= 1
    file.write_bytes(data)
    grid = write_grid(problem="best", n="1..6")
    assert stoptables.build(tables=tables).solved == 6
    assert_as_clean(tables, grid)


def test_rebuild_solves_every_cell_again(tables, write_grid):
    stoptables.build(write_grid(problem="best", n="1..5"), tables=tables)
    report = stoptables.build(tables=tables, rebuild=True)
    assert (report.solved, report.published) == (5, True)


@pytest.mark.parametrize("seed", seeds(1, 4))
def test_any_path_of_refreshes_ends_as_a_clean_build_and_as_its_dry_runs_said(tables, write_grid, seed, monkeypatch):
    monkeypatch.setattr(cells, "_PART_ROWS", 400)
    monkeypatch.setattr(cells, "_BATCH_ROWS", 150)
    rng, grids = random.Random(seed), {}
    for _ in range(8):
        name = rng.choice(["a.toml", "b.toml"])
        grids[name] = write_grid(
            name=name,
            problem=rng.sample(["top_k", "offers", "expected_rank"], 2),
            n=f"{rng.randint(1, 6)}..{rng.randint(8, 16)}:{rng.randint(1, 2)}",
            k=rng.sample([1, 2, 3, "50%"], 2),
            picks=rng.choice([1, [1, 2]]),
            horizon=rng.sample(["fixed", "uniform", "poisson"], 2),
            thresholds=rng.random() < 0.4,
            compare=rng.choice([False, False, True, "uniform"]),
        )
        before = files(tables)
        planned = stoptables.build(grids[name], tables=tables, dry_run=True)
        assert files(tables) == before
        done = stoptables.build(grids[name], tables=tables, workers=rng.randint(1, 3))
        assert (counts(planned), planned.plan) == (counts(done), done.plan)
    assert_as_clean(tables, *grids.values())
    assert stoptables.verify(tables, sample=10).ok


def test_rows_do_not_depend_on_parts_batches_or_workers(tables, write_grid, monkeypatch):
    grid = write_grid(problem=["top_k", "squared_rank"], n="1..60", k=[1, 4], horizon=["fixed", "poisson"])
    stoptables.build(grid, tables=tables, workers=1)
    monkeypatch.setattr(cells, "_PART_ROWS", 700)
    monkeypatch.setattr(cells, "_BATCH_ROWS", 90)
    stoptables.build(grid, tables=tables.with_name("other"), workers=4)
    assert len(files(tables.with_name("other") / "current")) > len(files(tables / "current"))
    assert contents(tables.with_name("other") / "current") == contents(tables / "current")


@pytest.mark.slow
def test_a_hundred_small_refreshes_leave_few_files(tables, write_grid):
    for n in range(1, 101):
        assert stoptables.build(write_grid(problem="best", n=f"1..{n}"), tables=tables, grace=0).solved == 1
    assert len(files(tables / "current")) == 12  # the manifest, and one for each table
    assert len(files(tables)) <= 3 * 12 + 1


def test_a_dry_run_on_a_new_dataset_makes_no_folder(tables, write_grid):
    done = run("build", write_grid(problem="best", n="1..5"), "--tables", tables, "--dry-run")
    assert "new (5)" in done.stdout
    assert not tables.exists()


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda rows: rows["solutions"]["value"].fill(float("nan")), "a value is not a number"),
        (lambda rows: rows["solutions"]["cell"].fill(0), "not one for each cell"),
        (lambda rows: rows["rules"].update({name: x[:1] for name, x in rows["rules"].items()}), "no policy"),
        (lambda rows: rows["missing"], "a worker failed"),
    ],
)
def test_wrong_rows_or_a_failed_worker_publish_nothing(tables, write_grid, monkeypatch, spoil, cause):
    from stoptables.sweep import jobs

    first, honest = stoptables.build(write_grid(problem="best", n=5), tables=tables), jobs.run

    def spoiled(job):
        spoil(rows := honest(job))
        return rows

    grid = write_grid(problem="best", n="1..9")
    with monkeypatch.context() as patch:
        patch.setattr(jobs, "run", spoiled)
        with pytest.raises(stoptables.StoptablesError, match=cause):
            stoptables.build(tables=tables)
    assert stoptables.status(tables).snapshot == first.snapshot
    stoptables.build(tables=tables)
    assert_as_clean(tables, grid)


def test_two_grids_cannot_give_a_name_two_meanings(tables, write_grid):
    one, two = (write_grid(f'[problems.p]\nkind = "best"\ncost = {c}', f"{c}.toml", problem="p", n=3) for c in (0, 1))
    with pytest.raises(stoptables.InputError, match=r"0\.toml and 1\.toml give the problem p different meanings"):
        stoptables.build(one, two, tables=tables)
    assert not tables.exists()


def test_the_standard_grid_is_as_large_as_promised(tables):
    report = stoptables.build("standard", tables=tables, dry_run=True)
    sizes = {(change.problem, change.horizon): change.cells for change in report.plan}
    assert report.cells >= 100_000
    for horizon in ("fixed", "uniform", "poisson", "binomial(0.8)"):
        assert min(sizes[problem, horizon] for problem in ("best", "top_k", "expected_rank", "offers")) > 1000


@pytest.mark.parametrize("lost", ["current", "current/manifest.json"])
def test_a_dataset_that_loses_its_current_snapshot_keeps_its_grids(tables, write_grid, lost, caplog):
    for n in (9, 10):
        stoptables.build(write_grid(name="mine.toml", problem="best", n=f"1..{n}"), tables=tables)
    (tables / lost).unlink()
    with pytest.raises(stoptables.StoptablesError, match=r"rollback --to 000002|stoptables build"):
        stoptables.connect(tables)
    report = stoptables.build(write_grid(name="other.toml", problem="offers", n=3), tables=tables)
    assert (report.cells, report.published) == (11, True)
    assert "lost its current snapshot" in caplog.text


def test_a_copy_of_a_project_follows_its_own_grid(tmp_path, write_grid):
    (tmp_path / "one").mkdir()
    stoptables.build(write_grid(name="one/grid.toml", problem="best", n="1..5"), tables=tmp_path / "one/tables")
    shutil.copytree(tmp_path / "one", tmp_path / "two", symlinks=True)
    write_grid(name="two/grid.toml", problem="best", n="1..8")
    assert stoptables.build(tables=tmp_path / "two/tables").cells == 8


def test_a_grid_is_remembered_as_last_built_though_it_added_no_cell(tables, write_grid):
    grids = [write_grid(name=f"{name}.toml", problem="best", n=f"1..{n}") for name, n in (("a", 20), ("b", 3))]
    stoptables.build(grids, tables=tables)
    assert stoptables.build(write_grid(name="b.toml", problem="best", n="1..20"), tables=tables).solved == 0
    grids[1].unlink()
    assert stoptables.build(write_grid(name="a.toml", problem="best", n=1), tables=tables).cells == 20
