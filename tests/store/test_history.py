import json
from pathlib import Path

import pytest

import stoptables
from datasets import files, run


@pytest.fixture
def three(tmp_path, write_grid):
    """A dataset, and the names of its three snapshots."""
    tables = tmp_path / "tables"
    return tables, [
        stoptables.build(write_grid(problem="best", n=f"1..{n}"), tables=tables).snapshot for n in (1, 2, 3)
    ]


def test_status_gives_the_real_path_and_the_coverage(three):
    tables, names = three
    found = json.loads(run("status", "--tables", tables, "--format", "json").stdout)
    assert Path(found["path"]) == (tables / "current").resolve()
    assert [(s["snapshot"], s["cells"], s["current"]) for s in found["snapshots"]] == [
        (names[0], 1, False),
        (names[1], 2, False),
        (names[2], 3, True),
    ]
    assert [(c["problem"], c["horizon"], c["n_from"], c["n_to"]) for c in found["coverage"]] == [
        ("best", "fixed", 1, 3)
    ]
    assert found["bytes"] == sum(file.stat().st_size for file in Path(found["path"]).rglob("*.parquet"))


def test_rollback_goes_back_a_step_at_a_time_or_to_a_name(three):
    tables, names = three
    assert [stoptables.rollback(tables), stoptables.rollback(tables)] == [names[1], names[0]]
    with pytest.raises(stoptables.InputError, match="no snapshot before"):
        stoptables.rollback(tables)
    with pytest.raises(stoptables.InputError, match="unknown snapshot"):
        stoptables.rollback(tables, to="../..")
    assert run("rollback", "--to", names[2], "--tables", tables).returncode == 0
    assert stoptables.status(tables).cells == 3
    assert stoptables.rollback(tables, to="000002") == names[1]
    with pytest.raises(stoptables.InputError, match="0 or more seconds"):
        stoptables.rollback(tables, wait="soon")


def test_rollback_leaves_a_damaged_manifest_and_refuses_a_damaged_snapshot(three):
    tables, names = three
    (tables / "current/manifest.json").write_text("{")
    assert "manifest.json is damaged" in stoptables.verify(tables).faults[0]
    assert stoptables.rollback(tables) == names[1]
    next((tables / "snapshots" / names[0] / "rules").rglob("*.parquet")).unlink()
    with pytest.raises(stoptables.StoptablesError, match="is missing"):
        stoptables.rollback(tables)
    assert stoptables.build(tables=tables).solved == 1


def test_a_newer_format_is_refused_by_readers_and_writers(three):
    tables, _ = three
    (tables / "current/manifest.json").write_text('{"format": 99}')
    before = files(tables)
    for call in (stoptables.connect, stoptables.status, stoptables.verify, stoptables.rollback, stoptables.build):
        with pytest.raises(stoptables.InputError, match=r"format 99.*Upgrade"):
            call(tables=tables)
    assert files(tables) == before


def test_a_manifest_cannot_name_a_file_outside_its_snapshot(three):
    manifest = three[0] / "current/manifest.json"
    manifest.write_text(manifest.read_text().replace('"path":"problems/', '"path":"../../../'))
    with pytest.raises(stoptables.StoptablesError, match="damaged"):
        stoptables.connect(three[0])
