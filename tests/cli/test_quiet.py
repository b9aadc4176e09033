import os
import subprocess
import sys

import pytest

from datasets import ROOT, run

SOLVE = ("solve", "offers", "--n", 3, "--offers", ROOT / "data/examples/sales.csv")


def test_quiet_leaves_out_the_notes_and_keeps_the_result():
    loud = run(*SOLVE)
    assert "column 'price'" in loud.stderr
    for quiet in (run("-q", *SOLVE), run(*SOLVE, "--quiet")):
        assert (quiet.stdout, quiet.stderr) == (loud.stdout, "")


def test_quiet_keeps_errors():
    assert "n must be a whole number" in run("solve", "best", "--n", "x", "--quiet").stderr


@pytest.mark.parametrize(("typed", "completed"), [("lo", "lookup"), ("solve --hori", "--horizon")])
def test_the_shell_completes_commands_and_options(typed, completed):
    asked = {"_STOPTABLES_COMPLETE": "complete_bash", "COMP_WORDS": f"stoptables {typed}"}
    asked["COMP_CWORD"] = str(len(typed.split()))
    printed = subprocess.check_output([sys.executable, "-m", "stoptables"], env=os.environ | asked, text=True)
    assert printed.split() == [completed]


def test_the_help_groups_the_options_and_spells_arguments_plainly():
    usage, _, rest = run("replay", "--help").stdout.partition("\n")
    assert usage == "Usage: stoptables replay [OPTIONS] PROBLEM FILE"
    places = [rest.index(text) for text in ("  --n N", "change the problem:", "--cost", "a data file:", "--sheet")]
    assert places == sorted(places)
