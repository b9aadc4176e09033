"""The options for files, as the commands and calls pass them on."""

import subprocess
import sys

import stoptables

NEWEST_FIRST = "Date,Close\n2024-01-08,15\n2024-01-05,19\n2024-01-04,11\n2024-01-03,13\n2024-01-02,12\n"


def test_replay_warns_of_falling_dates_and_can_sort_by_them(source, tmp_path, caplog):
    file = source(NEWEST_FIRST).file
    stoptables.replay("best", file, n=5, solve=True, tables=tmp_path / "none")
    assert "--order-by" in caplog.text
    words = ["replay", "best", file, "--n", "5", "--solve", "--order-by", "Date", "--format", "csv"]
    run = subprocess.run([sys.executable, "-m", "stoptables", *words], capture_output=True, text=True, cwd=tmp_path)
    assert [line.split(",")[:3] for line in run.stdout.splitlines() if "accept" in line] == [["3", "1", "4"]]
    assert "fall" not in run.stderr


def test_replay_runs_on_from_file_to_file(source, tmp_path):
    source("score\n1\n2\n", "a.csv")
    source("score\n9\nNA\n4\n", "b.csv")
    played = stoptables.replay("best", tmp_path / "*.csv", n=4, solve=True, tables=tmp_path / "none")
    assert played.decisions.select("row", "t", "score").rows() == [(2, 1, 1), (3, 2, 2), (2, 3, 9), (4, 4, 4)]


def test_beside_a_file_of_lengths_where_and_missing_are_for_the_offers(source, caplog):
    offers = source("car,price,Weight\na,10,2\na,1,2\na,20,2\nb,99,2\n", "offers.csv").file
    lengths = [source("length\n1\n0\n", name).file for name in ("a.csv", "b.csv")]
    solved = stoptables.solve("offers", offers=offers, horizon={"file": lengths}, where="car = 'a'", missing=1)
    assert (solved.value, solved.horizon) == (15, "a.csv+b.csv")
    assert "is used as weights" in caplog.text
