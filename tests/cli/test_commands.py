"""The command, in real processes."""

import csv
import io
import json
import os
import pty
import re
import subprocess
from pathlib import Path

import pytest
from typer.main import get_command

from datasets import COMMAND, run
from stoptables.cli.main import app


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


@pytest.fixture
def ask(small_tables):
    return lambda *words: run(*words, "--tables", small_tables)


def test_lookup_says_the_policy_in_words_and_then_the_figures(ask):
    done = ask("lookup", "best", "--n", 100)
    assert "\nPass the first 37. From candidate 38, accept the best so far.\n" in done.stdout
    assert "value          0.3710427787  chance of picking the best\n" in done.stdout
    assert (done.returncode, done.stderr) == (0, "")


def test_lookup_and_solve_print_the_same_strict_json(ask):
    stored = strict(ask("lookup", "offers", "--n", 3, "--format", "json").stdout)
    solved = strict(run("solve", "offers", "--n", 3, "--format", "json").stdout)
    assert (stored.pop("stored"), solved.pop("stored")) == (True, False)
    assert stored == solved
    assert [row["threshold"] for row in stored["thresholds"]] == [0.625, 0.5, None]
    assert (stored["p_best"], "rules" in stored) == (None, False)


@pytest.mark.slow
@pytest.mark.parametrize("n", [50, 60_000])
def test_json_and_csv_hold_the_whole_of_a_long_policy(n):
    whole = strict(run("solve", "offers", "--n", n, "--format", "json").stdout)
    rows = list(csv.DictReader(io.StringIO(run("solve", "offers", "--n", n, "--format", "csv").stdout)))
    assert [float(row["threshold"]) for row in rows[:-1]] == [row["threshold"] for row in whole["thresholds"][:-1]]
    assert (len(rows), rows[-1]["threshold"], whole["thresholds"][-1]["threshold"]) == (n, "-inf", None)
    assert (float(rows[0]["value"]), rows[0]["p_best"]) == (whole["value"], "")


def test_exact_prints_fractions_of_any_length():
    assert "3349/8400" in run("solve", "best", "--n", 10, "--exact").stdout
    assert len(strict(run("solve", "offers", "--n", 15, "--exact", "--format", "json").stdout)["value"]) > 10_000


def test_decide_exits_0_for_either_decision(ask):
    words = ("decide", "top_k", "--n", 100, "--k", 5, "--t", 60)
    assert strict(ask(*words, "--rank", 2, "--format", "json").stdout)["accept"] is True
    passed = ask(*words, "--rank", 3)
    assert (passed.returncode, passed.stdout) == (0, "Pass candidate 60 (relative rank 3).\n")


def test_decide_names_the_weight_that_an_offer_takes(ask):
    words = ("decide", "digits", "--n", 5, "--t", 1, "--offer", 4)
    assert ask(*words).stdout.endswith(" It takes free weight number 3, counting from the largest: 100.\n")
    decision = strict(ask(*words, "--format", "json").stdout)
    assert (decision["slot"], decision["weight"]) == (3, 100)


def test_sql_takes_a_query_a_file_or_settings(ask, tmp_path):
    (tmp_path / "q.sql").write_text(
        "SELECT skip, 1.50 AS d, 'inf'::DOUBLE AS x, [0.5] AS skip FROM solution('best', $n)"
    )
    assert strict(ask("sql", "--file", tmp_path / "q.sql", "--set", "n=100", "--format", "json").stdout) == [
        {"skip": 37, "d": 1.5, "x": None, "skip_4": [0.5]}
    ]
    assert "0.8691728456" in ask("sql", "FROM solution('top_k', 100, k := 5)").stdout


def test_text_stays_text_in_a_spreadsheet_and_a_terminal(ask):
    query = "SELECT '=1+1' AS \"@a\", -1 AS b, '-x' AS c, chr(27) || '[31m' AS d"
    assert ask("sql", query, "--format", "csv").stdout == "'@a,b,c,d\n'=1+1,-1,'-x,\\x1b[31m\n"
    assert "\x1b" not in ask("sql", query).stdout + ask("sql", "FROM solution(chr(27), 1)").stderr


def test_a_threshold_just_below_six_is_not_shown_as_six(ask):
    assert "5.999999999999999" in ask("sql", "SELECT threshold FROM policy('die', 5000) LIMIT 1").stdout


@pytest.mark.parametrize(
    ("words", "code", "cause"),
    [
        (["lookup", "best", "--n", "ten"], 2, "n must be a whole number"),
        (["lookup", "best", "--n", 13], 3, "stoptables solve best --n 13"),
        (["decide", "best", "--n", 10, "--t", 11, "--rank", 1], 3, "past the last step"),
        (["sql", "FROM solution('best', 13)"], 3, "not in the tables"),
        (["sql", "FROM nowhere"], 2, "Table with name nowhere does not exist"),
        (["sql", "/* a comment */"], 2, "holds no statement"),
        (["sql", "--file", "none.sql"], 2, "no such file"),
        (
            [
                "sql",
                "SELECT CASE WHEN i = 900000 THEN error('row ' || i) END FROM range(1000000) t(i)",
                "--format",
                "csv",
            ],
            2,
            "row 900000",
        ),
        (["lookp"], 2, "Did you mean 'lookup'"),
        (["decide", "best", "--n", 10, "--t", 5, "--rank", 1, "--rank=4"], 2, "--rank is given more than once"),
        (["build", "--wait", "--wait-for", 3], 2, "not both"),
        (["build", "none.toml"], 2, "no grid file"),
        (["build", "--workers", 0], 2, "workers must be"),
    ],
)
@pytest.mark.slow
def test_failures_have_their_exit_code_and_no_traceback(ask, words, code, cause):
    done = ask(*words)
    assert done.returncode == code
    assert cause in done.stderr
    assert "Traceback" not in done.stderr


def test_a_lookup_before_any_build_says_what_to_do(tmp_path):
    done = run("lookup", "best", "--n", 10, cwd=tmp_path)
    assert (done.returncode, list(tmp_path.iterdir())) == (3, [])
    assert "stoptables build" in done.stderr


def test_build_reports_to_a_scheduler(tmp_path, write_grid):
    words = ("--tables", tmp_path / "t", "--format", "json")
    failed = run("build", write_grid(problem="best", n=0), *words)
    assert (failed.returncode, strict(failed.stdout)["exit_code"], (tmp_path / "t").exists()) == (2, 2, False)
    done = run("build", write_grid(problem="best", n="1..9"), *words)
    assert (
        {"snapshot", "cells", "solved", "reused", "dropped", "skipped", "seconds"}
        <= strict(failed.stdout).keys()
        <= strict(done.stdout).keys()
    )
    assert "Solved 9 of 9 cells" in done.stderr
    assert "\x1b" not in done.stderr


@pytest.mark.slow
def test_on_a_terminal_a_build_draws_a_bar(tmp_path, write_grid):
    mine, theirs = pty.openpty()
    words = ["build", write_grid(problem="best", n="1..9"), "--tables", tmp_path / "t"]
    subprocess.run([*COMMAND, *words], stderr=theirs, check=True, env={**os.environ, "TERM": "xterm"})
    os.close(theirs)
    with open(mine, "rb", buffering=0) as screen:  # noqa: PTH123
        assert b"\x1b[" in screen.read(65536)


def test_a_pipe_that_closes_early_is_no_error(small_tables):
    command = [*COMMAND, "sql", "FROM thresholds", "--format", "csv", "--tables", small_tables]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline().startswith(b"problem,n,")
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


def redirect(streams, *words):
    command = ["sh", "-c", f'exec "$@" {streams}', "sh", *COMMAND, *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, check=False)


FULL = pytest.param(">/dev/full", marks=pytest.mark.skipif(not Path("/dev/full").exists(), reason="no /dev/full"))


@pytest.mark.parametrize("broken", [">&-", FULL])
def test_a_result_that_cannot_be_written_is_a_failure_of_one_line(small_tables, broken):
    for words in (["--version"], ["sql", "FROM thresholds", "--format", "csv", "--tables", small_tables]):
        done = redirect(broken, *words)
        assert done.returncode == 1
        assert re.fullmatch(r"error: cannot write to standard output: .+\n", done.stderr)


@pytest.mark.slow
@pytest.mark.parametrize("broken", [">&-", FULL])
def test_a_broken_log_changes_no_result_and_no_exit_code(tmp_path, write_grid, broken):
    words = ("build", write_grid(problem="best", n=3), "--tables", tmp_path / "t", "--format", "json")
    done = redirect(f"2{broken}", *words)
    assert (done.returncode, strict(done.stdout)["solved"]) == (0, 1)
    assert (tmp_path / "t/stoptables.lock").read_bytes() == b""
    misspelled = redirect(f"2{broken}", "lookp")
    assert (misspelled.returncode, misspelled.stdout) == (2, "")
    assert redirect(f"<&- {broken} 2{broken}", *words, "--workers", 0).returncode == 2


def test_no_message_repeats_an_addresss_secret(tmp_path):
    for words in (["status"], ["build", "--format", "json"]):
        done = run(*words, "s3://key:SECRET@bucket/grid.toml?token=SECRET", cwd=tmp_path)
        assert (done.returncode, "s3:/" in done.stderr, "SECRET" in done.stdout + done.stderr) == (2, True, False)


@pytest.mark.parametrize("name", get_command(app).commands)
@pytest.mark.slow
def test_every_help_has_an_example(name):
    assert f"  stoptables {name}" in run(name, "--help").stdout.partition("Example")[2]
