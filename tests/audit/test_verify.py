import json
import os

import polars as pl
import pytest

import stoptables
from datasets import run
from stoptables.audit import verify
from stoptables.store.manifest import digest


@pytest.fixture
def tables(tmp_path, write_grid):
    stoptables.build(write_grid(problem=["top_k", "offers"], n=[10, 40], k=3), tables=tmp_path / "tables")
    return tmp_path / "tables"


def tamper(tables, table, problem, change):
    """Change stored rows and the manifest with them, as a wrong solver would have written both."""
    (file,) = (tables / "current" / table / f"problem={problem}").rglob("*.parquet")
    change(pl.read_parquet(file, hive_partitioning=False)).write_parquet(file)
    manifest = json.loads((tables / "current/manifest.json").read_text())
    for entry in (e for p in manifest["partitions"] for part in p["parts"] for e in part["files"]):
        if entry["path"].endswith(file.name):
            entry.update(bytes=file.stat().st_size, sha256=digest(file))
    (tables / "current/manifest.json").write_text(json.dumps(manifest))


def altered(column, when, by):
    return pl.when(when).then(pl.col(column) + by).otherwise(column).alias(column)


@pytest.mark.slow
def test_sound_datasets_pass(small_tables, paper_tables):
    for folder in (small_tables, paper_tables):
        verdict = stoptables.verify(folder, sample=25, seed=3)
        assert (verdict.faults, verdict.solved_again, verdict.simulated) == ((), 25, 25)


def test_a_flipped_byte_is_caught_and_mended_as_the_message_says(tables):
    file = next((tables / "current/rules").rglob("*.parquet")).resolve()
    data = bytearray(file.read_bytes())
    data[100] ^= 4
    file.write_bytes(data)
    done = run("verify", "--tables", tables)
    assert done.returncode == 1
    assert f"{file} does not match its digest" in done.stdout
    assert "delete each file named" in done.stdout
    file.unlink()
    stoptables.build(tables=tables)
    assert run("verify", "--tables", tables).returncode == 0


FORTY = pl.col("n") == 40


@pytest.mark.parametrize(
    ("table", "problem", "change", "fault"),
    [
        ("solutions", "top_k", lambda f: f.with_columns(altered("value", FORTY, 1e-7)), "value is stored as"),
        ("solutions", "top_k", lambda f: f.with_columns(altered("stop_p50", FORTY, 1)), "stop_p50 is stored as"),
        ("solutions", "top_k", lambda f: pl.concat([f, f.filter(FORTY)]), "more than once"),
        ("solutions", "top_k", lambda f: f.filter(~FORTY), "no solution"),
        ("solutions", "top_k", lambda f: f.with_columns(altered("error_bound", FORTY, 1e-3)), "error_bound"),
        ("rules", "top_k", lambda f: f.filter(~FORTY), "rules are missing"),
        (
            "rules",
            "top_k",
            lambda f: f.with_columns(
                altered("t_to", FORTY & (pl.col("rank_to") == 1), 1),
                altered("t_from", FORTY & (pl.col("rank_to") == 2), 1),
            ),
            "rank 2 is passed",
        ),
        ("thresholds", "offers", lambda f: f.filter(~FORTY | (pl.col("t") != 7)), "one threshold for each"),
        (
            "thresholds",
            "offers",
            lambda f: f.with_columns(altered("threshold", FORTY & (pl.col("t") == 7), 1e-6)),
            "t=7",
        ),
    ],
)
def test_wrong_rows_with_sound_digests_are_caught_and_the_cell_is_named(tables, table, problem, change, fault):
    tamper(tables, table, problem, change)
    first = stoptables.verify(tables).faults[0]
    assert first.startswith(f"{problem} n=40 k={3 if problem == 'top_k' else 1} picks=1 horizon=fixed")
    assert fault in first
    os.remove(first.partition("(in ")[2].partition("): ")[0])  # noqa: PTH107
    stoptables.build(tables=tables)
    assert stoptables.verify(tables).ok


def test_a_cell_too_large_to_solve_again_is_caught_by_playing_it(tmp_path, write_grid):
    stoptables.build(write_grid(problem="best", n=10**6), tables=tmp_path / "t")
    tamper(tmp_path / "t", "solutions", "best", lambda f: f.with_columns(pl.col("value") + 0.03))
    verdict = stoptables.verify(tmp_path / "t")
    assert (verdict.solved_again, verdict.simulated) == (0, 1)
    assert "plays average" in verdict.faults[0]


def test_a_stray_file_is_a_fault(tables):
    (tables / "current/solutions/extra.parquet").write_text("")
    assert "not in the manifest" in verify.verify(tables).faults[0]


def test_a_median_in_the_flat_between_two_peaks_raises_no_alarm(tmp_path, write_grid):
    text = "[horizons.h]\nmix = [{ horizon = 'binomial(0.2)', n = 100 }, { horizon = 'binomial(0.8)', n = 300 }]"
    stoptables.build(write_grid(text, problem=["expected_rank", "squared_rank"], horizon="h"), tables=tmp_path / "t")
    verdict = stoptables.verify(tmp_path / "t")
    assert (verdict.faults, verdict.solved_again) == ((), 2)


@pytest.mark.parametrize(("n", "by", "fault"), [(40, 1e-7, "but is"), (10**6, 0.03, "plays average")])
def test_a_wrong_outcome_is_caught_by_each_check(tmp_path, write_grid, n, by, fault):
    stoptables.build(write_grid(problem="best", n=n, outcomes=[1, 3]), tables=tmp_path / "t")
    tamper(tmp_path / "t", "outcomes", "best", lambda f: f.with_columns(altered("chance", pl.col("level") == 3, by)))
    (found,) = stoptables.verify(tmp_path / "t").faults
    assert "the outcome at level 3 is stored as" in found
    assert fault in found
