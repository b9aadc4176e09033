"""Publishing to a bucket: what is sent, and races without a lock."""

import itertools
import json
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

import stoptables
from bucket_datasets import count_sound_cells, is_switch, list_leftovers, list_tables, once_before
from buckets import bucket_server, hang_up, refuse, store  # noqa: F401
from stoptables.store import bucket_writer
from stoptables.store.bucket_writer import upload_snapshot
from stoptables.store.snapshots import open_snapshot
from stoptables.sweep import targets
from tiers import ALL_SEEDS

pytestmark = pytest.mark.usefixtures("store")


def test_a_job_on_an_empty_machine_sends_only_what_changed(bucket, tmp_path, monkeypatch):
    def run_job(machine, problems):
        (tmp_path / machine).mkdir()
        monkeypatch.chdir(tmp_path / machine)
        monkeypatch.setenv("STOPTABLES_CACHE", "cache")
        Path("grid.toml").write_text(f"[[sweep]]\nproblem = {problems}\nn = '1..9'")
        with bucket.watching() as requests:
            return stoptables.build("grid.toml", tables=bucket.address), requests

    run_job("monday", ["best", "top_k"])
    report, requests = run_job("tuesday", ["best", "top_k"])
    assert (report.published, [one for one in requests if one.writes], list_tables(requests, "GET")) == (False, [], [])
    report, requests = run_job("wednesday", ["best", "top_k", "offers"])
    assert (report.solved, list_tables(requests, "GET")) == (9, [])
    assert list_tables(requests, "COPY") == ["rules", "rules", "solutions", "solutions"]
    sent = [
        one.key for one in requests if one.method == "PUT" and one.key.split("/")[2:3] in (["solutions"], ["rules"])
    ]
    assert ["problem=offers" in key for key in sent] == [True]
    assert [one.environ.get("HTTP_IF_MATCH") is not None for one in requests if is_switch(one)] == [True]
    assert bucket.read("current").decode() == f"snapshots/{report.snapshot}\n"


def test_a_job_is_told_when_its_own_copy_of_a_grid_is_not_the_one_read(bucket, tmp_path, monkeypatch, caplog):
    for checkout, named in (("old", ["grid.toml"]), ("new", [])):
        (tmp_path / checkout).mkdir()
        monkeypatch.chdir(tmp_path / checkout)
        Path("grid.toml").write_text('sweep = [{problem = "best", n = 3}]')
        stoptables.build(*named, tables=bucket.address)
    assert f"The grid is read from {tmp_path / 'old/grid.toml'}" in caplog.text


def test_an_upgrade_copies_format_1_inside_the_bucket(bucket, monkeypatch):
    source = Path(__file__).parent / "format_1"
    bucket.upload(source / "tables", "t")
    manifest = json.loads(next(source.rglob("manifest.json")).read_text())
    monkeypatch.setattr(targets, "fingerprint", lambda: manifest["partitions"][0]["recipe"]["solver"])
    assert stoptables.build(source / "grid.toml", tables=f"{bucket.address}/t", keep=1, grace=0).solved == 0
    assert (count_sound_cells(f"{bucket.address}/t"), [key for key in bucket.list_keys() if "%" in key]) == (7, [])


@pytest.mark.slow
def test_a_build_may_lose_the_store_at_any_write(bucket, write_grid):
    """From that write on no request arrives, as if the build had been killed there."""
    grid = write_grid(problem=["best", "kth_best"], n=3)
    stoptables.build(grid, tables=f"{bucket.address}/start")
    start = {key.removeprefix("start/"): bucket.read(key) for key in bucket.list_keys()}
    write_grid(problem=["best", "top_k", "expected_rank"], n=3)
    found, stride = [], 1 if ALL_SEEDS else 4
    for victim in itertools.count(0, stride):
        tables, writes = f"{bucket.address}/{victim}", []
        for key, data in start.items():
            bucket.write(f"{victim}/{key}", data)

        def hook(request, serve, victim=victim, writes=writes):
            writes += [request] if request.writes else []
            return hang_up(request) if len(writes) > victim else serve()

        with bucket.watching(hook):
            try:
                stoptables.build(tables=tables, keep=1, grace=0)
            except stoptables.StoptablesError as error:
                assert "failed or was lost" in str(error)  # noqa: PT017
        found.append(count_sound_cells(tables))
        name = stoptables.build(tables=tables, keep=1, grace=0).snapshot
        assert count_sound_cells(tables) == 3
        left = {key for key in bucket.list_keys(f"{victim}/") if f"/snapshots/{name}/" not in key}
        assert left == {f"{victim}/current", f"{victim}/stoptables.lock"}
        if len(writes) <= victim:
            break
    assert found == sorted(found)
    assert min(found.count(2), found.count(3)) * stride > 12


@pytest.mark.slow
@pytest.mark.parametrize(
    "moment", [is_switch, lambda one: one.key.endswith(".draft"), lambda one: one.method == "COPY"]
)
@pytest.mark.parametrize("wait", [0, True])
def test_the_loser_of_a_race_is_told_or_goes_again(bucket, build, moment, wait):
    build(2, problem="top_k")
    with bucket.watching(once_before(moment, lambda: build(3, "rival.toml", keep=1, grace=0))):
        if wait:
            again = build(4, "mine.toml", "offers", wait=wait, keep=1, grace=0)
            assert (again.published, again.solved) == (True, 0)  # it had solved its cell the first time
        else:
            with pytest.raises(stoptables.BusyError, match="--wait"):
                build(4, "mine.toml", "offers")
    assert (count_sound_cells(bucket.address), list_leftovers(bucket)) == (3 if wait else 2, [])


def test_two_first_builds_with_one_name_do_not_mix(bucket, build, monkeypatch):
    monkeypatch.setattr(bucket_writer, "name_next", lambda *_: "000001-20300101T000000Z")
    rival = once_before(lambda one: one.key.endswith(".draft"), lambda: build([2, 3], "rival.toml"))
    with bucket.watching(rival), pytest.raises(stoptables.BusyError):
        build(4)
    assert (count_sound_cells(bucket.address), list_leftovers(bucket)) == (2, [])
    assert stoptables.status(bucket.address).strays == ()


@pytest.mark.parametrize("change", ["build", "rollback"])
@pytest.mark.parametrize("grace", [0, 3600])
def test_a_clean_up_never_takes_what_is_about_to_become_current(bucket, build, change, grace):
    build(1)
    build([1, 2])
    tidy = once_before(is_switch, lambda: stoptables.build(tables=bucket.address, keep=1, grace=grace))
    calls = {"build": lambda: build(3, "more.toml"), "rollback": lambda: stoptables.rollback(bucket.address)}
    with bucket.watching(tidy):
        if grace:
            calls[change]()
        else:
            with pytest.raises(stoptables.BusyError):
                calls[change]()
    assert count_sound_cells(bucket.address) == ({"build": 3, "rollback": 1}[change] if grace else 2)


@pytest.mark.parametrize("key", ["current", ".draft", "stoptables.lock"])
def test_a_put_that_succeeded_though_its_answer_failed_is_no_lost_race(bucket, build, key):
    """Of the puts of `current`, the first is the switch and the second is the clean-up's."""
    build(1)
    spoiled = []

    def hook(request, serve):
        answer = serve()
        if request.method == "PUT" and request.key.endswith(key) and "HTTP_IF_MATCH" in request.environ:
            spoiled.append(answer.status_code == 200 and spoiled.count(True) < 2)
        else:
            spoiled.append(request.key.endswith(key) and request.method == "PUT" and True not in spoiled)
        return refuse(500, "InternalError") if spoiled[-1] else answer

    with bucket.watching(hook):
        assert build([1, 2], keep=1, grace=0).published
    assert (any(spoiled), count_sound_cells(bucket.address), list_leftovers(bucket)) == (True, 2, [])


def test_grace_goes_by_the_stores_clock_from_when_a_snapshot_stops_being_current(bucket, build, monkeypatch):
    from moto.s3 import models

    def set_stores_clock(hours):
        monkeypatch.setattr(models, "utcnow", lambda: datetime.now(UTC).replace(tzinfo=None) + timedelta(hours=hours))

    set_stores_clock(-48)
    first = build(1).snapshot
    set_stores_clock(-24)
    build(2, keep=1)
    assert bucket.list_keys(f"snapshots/{first}/")
    set_stores_clock(-22.9)
    build(2, keep=1)
    assert list_leftovers(bucket) == []


def test_odd_folder_names_and_a_consoles_folder_objects_do_no_harm(bucket, write_grid):
    prefix = "é 100%/k=9+[x]"
    bucket.write(f"{prefix}/", b"")
    bucket.write(f"{prefix}-other/thesis.tex", b"mine")
    grid = write_grid(problem="best", n=3, horizon="binomial(0.8)")
    name = stoptables.build(grid, tables=f"{bucket.address}/{prefix}").snapshot
    assert bucket.list_keys(f"{prefix}/snapshots/{name}/solutions/problem=best/horizon=binomial(0.8)/")
    bucket.write(f"{prefix}/snapshots/{name}/solutions/", b"")
    assert stoptables.status(f"{bucket.address}/{prefix}").strays == ()
    assert (
        stoptables.build(write_grid(problem="offers", n=3, name="b.toml"), tables=f"{bucket.address}/{prefix}").solved
        == 1
    )
    assert stoptables.verify(f"{bucket.address}/{prefix}").ok


def test_an_uploaded_snapshot_opens_whole_or_not_at_all(bucket, tmp_path, write_grid):
    stoptables.build(write_grid(problem="best", n="1..3"), tables=tmp_path / "tables")
    target = f"{bucket.address}/copy"
    with open_snapshot(tmp_path / "tables") as snapshot:
        cut = bucket.watching(lambda one, serve: hang_up(one) if "rules" in one.key else serve())
        with cut, pytest.raises(stoptables.StoptablesError, match="was lost"):
            upload_snapshot(snapshot, target)
        with pytest.raises(stoptables.NotStoredError):
            stoptables.connect(target)
        assert upload_snapshot(snapshot, target) == target
        for taken in (target, bucket.address):
            with pytest.raises(stoptables.InputError, match="needs an empty folder"):
                upload_snapshot(snapshot, taken)
    assert stoptables.verify(target).ok
    with pytest.raises(stoptables.InputError, match="is a snapshot"):
        stoptables.build(tables=target)
