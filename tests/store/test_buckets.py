"""What is special to a bucket: races without a lock, a store that fails, and the readers' cache."""

import itertools
import json
import os
import shutil
import signal
import sys
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

import stoptables
from buckets import KEY, SECRET, bucket_server, hang_up, refuse, store  # noqa: F401
from datasets import run
from stoptables.store import bucket_writer, objects
from stoptables.store.bucket_writer import upload_snapshot
from stoptables.store.snapshots import locate_tables, open_snapshot
from stoptables.sweep import targets
from tiers import ALL_SEEDS

pytestmark = pytest.mark.usefixtures("store")


@pytest.fixture
def bucket(request):
    return request.getfixturevalue("store")


@pytest.fixture
def build(bucket, write_grid):
    """Build one grid, of `best` for these n. The dataset is the whole bucket."""

    def build(n, name="grid.toml", problem="best", **options):
        return stoptables.build(write_grid(name=name, problem=problem, n=n), tables=bucket.address, **options)

    return build


def count_sound_cells(address):
    with open_snapshot(locate_tables(address)) as snapshot:
        assert snapshot.find_faults(deep=True) == {}
        return snapshot.manifest.cells


def list_leftovers(bucket):
    name = stoptables.status(bucket.address).snapshot
    return [
        key for key in bucket.list_keys() if not key.startswith((f"snapshots/{name}/", "current", "stoptables.lock"))
    ]


def list_tables(requests, method):
    return sorted(one.key.split("/")[2] for one in requests if one.method == method and one.key.endswith(".parquet"))


def once_before(matches, action):
    """A hook that does something before the first request that matches is served."""
    waiting = [action]

    def hook(request, serve):
        if matches(request) and waiting:
            waiting.pop()()
        return serve()

    return hook


def is_switch(request):
    return (request.method, request.key) == ("PUT", "current")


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


def trickle(request, serve):
    """Send a table's rules in six pieces, over most of a second."""
    answer = serve()
    if request.method == "GET" and "/rules/" in request.key:
        data = answer.get_data()
        step = len(data) // 6 + 1
        answer.response = (time.sleep(0.15) or data[at : at + step] for at in range(0, len(data), step))
    return answer


def test_a_download_may_take_long_but_not_stall(bucket, build, monkeypatch):
    build(3)
    monkeypatch.setenv("STOPTABLES_CACHE_MB", "0")
    monkeypatch.setitem(objects.RETRIES, "max_retries", 0)
    with bucket.watching(trickle):
        monkeypatch.setenv("AWS_READ_TIMEOUT", "700ms")
        assert fetch_one(bucket.address, "rules").endswith(b"PAR1")
        for name, limit in (("AWS_TIMEOUT", "700ms"), ("AWS_READ_TIMEOUT", "100ms")):
            with monkeypatch.context() as patch, pytest.raises(stoptables.StoptablesError, match="timed out"):  # noqa: PT012
                patch.setenv(name, limit)
                fetch_one(bucket.address, "rules")


def test_the_proxy_in_the_environment_is_used(bucket, build, monkeypatch):
    """Our server is its own proxy. A request to a proxy names the whole address."""
    monkeypatch.setenv("AWS_PROXY_URL", bucket.server.endpoint)
    with bucket.watching() as requests:
        build(1)
    assert {one.environ["RAW_URI"].startswith("http://") for one in requests} == {True}


@pytest.mark.parametrize(("name", "value"), [("AWS_TIMEOUT", "5"), ("AWS_PROXY_URL", "ht tp://me:SECRET@")])
def test_a_bad_setting_is_named(bucket, monkeypatch, name, value):
    monkeypatch.setenv(name, value)
    with pytest.raises(stoptables.StoptablesError, match=name) as failure:
        stoptables.status(bucket.address)
    assert "SECRET" not in str(failure.value)


def test_a_certificate_is_trusted_only_once_it_is_named(bucket, build, monkeypatch, tmp_path):
    with bucket.server.running_tls(tmp_path) as (endpoint, certificate):
        monkeypatch.setenv("AWS_ENDPOINT_URL", endpoint)
        with pytest.raises(stoptables.StoptablesError, match=r"certificate is not trusted.*SSL_CERT_FILE"):
            build(1)
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        assert build(1).published


def test_a_store_needs_no_bulk_deletes(bucket, build):
    with bucket.watching(lambda one, serve: refuse(501, "NotImplemented") if one.method == "POST" else serve()):
        for n in (1, 2):
            build(n, keep=1, grace=0)
    assert list_leftovers(bucket) == []


def test_a_missing_right_to_delete_is_named(bucket, build, caplog):
    with bucket.watching(lambda one, serve: refuse(403, "AccessDenied") if one.method == "DELETE" else serve()):
        assert build(1).published
        assert "s3:DeleteObject" in caplog.text
        with pytest.raises(stoptables.StoptablesError, match=r"deleting .* was refused.*s3:DeleteObject"):
            build(2)
    assert count_sound_cells(bucket.address) == 1


def ignore(header):
    def hook(request, serve):
        request.environ.pop(header, None)
        return serve()

    return hook


@pytest.mark.parametrize(
    ("hook", "cause"),
    [
        (lambda one, serve: refuse(403, "InvalidAccessKeyId"), r"was refused \(403 InvalidAccessKeyId\)"),
        (lambda one, serve: refuse(403, "AccessDenied") if one.writes else serve(), "was refused"),
        (
            lambda one, serve: refuse(507, "Full") if "parquet" in one.key and one.method == "PUT" else serve(),
            "507 Full",
        ),
        (lambda one, serve: hang_up(one), "failed or was lost"),
        (lambda one, serve: refuse(301, "PermanentRedirect"), "another region. Set AWS_REGION"),
        (lambda one, serve: refuse(400, "AuthorizationHeaderMalformed"), "another region. Set AWS_REGION"),
        (ignore("HTTP_IF_MATCH"), "lacks conditional puts"),
        (ignore("HTTP_IF_NONE_MATCH"), "lacks conditional puts"),
        (lambda one, serve: refuse(501, "NotImplemented") if one.writes else serve(), "lacks conditional puts"),
    ],
)
def test_a_store_that_fails_gets_a_clear_error_and_loses_nothing(bucket, build, hook, cause):
    build(1)
    before = bucket.list_keys()
    with bucket.watching(hook), pytest.raises(stoptables.StoptablesError, match=cause) as failure:
        build([1, 2])
    assert failure.value.exit_code == 1
    assert [word for word in (KEY, SECRET) if word in str(failure.value)] == []
    assert (bucket.list_keys(), count_sound_cells(bucket.address)) == (before, 1)


CALLS = (stoptables.build, stoptables.connect, stoptables.status, stoptables.verify, stoptables.rollback)


@pytest.mark.parametrize("call", CALLS)
def test_a_missing_bucket_is_named(call):
    with pytest.raises(stoptables.StoptablesError, match="there is no bucket s3://nowhere"):
        call(tables="s3://nowhere/tables")


def test_missing_credentials_are_named(bucket, monkeypatch):
    """The client asks our server for them, as that is its metadata address."""
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    with (
        bucket.watching(lambda one, serve: refuse(404, "NotFound")) as requests,
        pytest.raises(stoptables.StoptablesError, match=r"no credentials.*AWS_ACCESS_KEY_ID"),
    ):
        stoptables.status(bucket.address)
    assert {one.key for one in requests} == {"api/token"}


def test_a_lost_connection_is_no_fault_of_the_tables(bucket, build):
    build(1)
    with (
        bucket.watching(lambda one, serve: hang_up(one) if one.key.endswith("parquet") else serve()),
        pytest.raises(stoptables.StoptablesError, match=r"cannot verify.*was lost"),
    ):
        stoptables.verify(bucket.address)


@pytest.mark.parametrize("setting", [{}, {"AWS_SESSION_TOKEN": f"{SECRET}\n"}, {"AWS_ACCESS_KEY_ID": f"{KEY}\n"}])
def test_the_command_prints_no_secret(bucket, setting):
    with bucket.watching(lambda one, serve: refuse(403, "SignatureDoesNotMatch")):
        done = run("build", "paper", "--tables", bucket.address, "--format", "json", env=os.environ | setting)
    assert json.loads(done.stdout)["exit_code"] == done.returncode != 0
    assert [word for word in (KEY, SECRET, "Traceback", "panic") if word in done.stdout + done.stderr] == []


def test_an_endpoint_with_a_login_is_refused_unseen(bucket, monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL", bucket.server.endpoint.replace("//", "//me:SECRET@"))
    with pytest.raises(stoptables.InputError, match="AWS_ENDPOINT_URL must be") as refusal:
        stoptables.status(bucket.address)
    assert "SECRET" not in str(refusal.value)


@pytest.mark.parametrize("address", ["gs://some-bucket/a/b", "az://container/a/b"])
def test_other_clouds_addresses_are_understood(address):
    """No request is made."""
    location = locate_tables(address + "/")
    assert (str(location), location.prefix) == (address, "a/b/")


def test_without_the_extra_the_message_names_it(bucket, monkeypatch):
    monkeypatch.setitem(sys.modules, "obstore", None)
    with pytest.raises(stoptables.InputError, match=r"\[cloud\]"):
        stoptables.status(bucket.address)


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


@pytest.fixture
def cache():
    return Path(os.environ["STOPTABLES_CACHE"])


def fetch_one(address, table):
    with open_snapshot(locate_tables(address)) as snapshot:
        return snapshot.fetch(next(file for file in snapshot.manifest.files if file.table == table)).read_bytes()


def test_a_lookup_fetches_no_other_problems_files(bucket, build):
    build("1..9", problem=["best", "top_k", "offers"])
    with bucket.watching() as requests:
        done = run("lookup", "top_k", "--n", 3, "--tables", bucket.address, "--format", "json")
    assert json.loads(done.stdout)["value"] == 0.5
    partitions = [one.key.split("/")[2:4] for one in requests if "/problem=" in one.key]
    assert sorted(partitions) == [["rules", "problem=top_k"], ["solutions", "problem=top_k"]]


def test_a_file_is_fetched_once_and_a_spoiled_copy_again(bucket, build, cache):
    build(3)
    with bucket.watching() as requests:
        sound = fetch_one(bucket.address, "rules")
        assert (fetch_one(bucket.address, "rules"), list_tables(requests, "GET")) == (sound, ["rules"])
        (copy,) = (cache / "files").iterdir()
        copy.write_bytes(sound[::-1])
        assert (fetch_one(bucket.address, "rules"), list_tables(requests, "GET")) == (sound, ["rules", "rules"])
    assert [entry.name for entry in cache.iterdir()] == ["files"]


def test_a_download_that_fails_its_digest_is_refused_and_not_kept(bucket, build, cache):
    build(3)
    (key,) = (key for key in bucket.list_keys() if "/rules/" in key)
    bucket.write(key, bucket.read(key)[::-1])
    with pytest.raises(stoptables.StoptablesError, match="does not match its digest"):
        fetch_one(bucket.address, "rules")
    assert list((cache / "files").iterdir()) == []


def test_the_cache_is_bounded_and_an_open_snapshot_keeps_its_files(bucket, build, cache, monkeypatch):
    build(3)
    monkeypatch.setenv("STOPTABLES_CACHE_MB", "0.01")
    with open_snapshot(locate_tables(bucket.address)) as snapshot:
        folder = snapshot.fetch_all()
        assert 0 < sum(file.stat().st_size for file in (cache / "files").iterdir()) <= 10_000
        monkeypatch.setenv("STOPTABLES_CACHE_MB", "0")
        assert count_sound_cells(bucket.address) == 1
        assert list((cache / "files").iterdir()) == []
        assert stoptables.verify(folder).ok
        shutil.rmtree(cache)
        assert stoptables.verify(snapshot.fetch_all()).ok


def test_a_reader_whose_snapshot_is_gone_says_so(bucket, build):
    build(3)
    with open_snapshot(locate_tables(bucket.address)) as snapshot:
        build(4, keep=1, grace=0)
        with pytest.raises(stoptables.StoptablesError, match=r"is gone.*refresh\(\)"):
            snapshot.fetch_all()


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_child_fetches_by_itself_and_leaves_its_parents_files(bucket, build):
    build(3)
    with open_snapshot(locate_tables(bucket.address)) as snapshot:
        mine = snapshot.fetch(next(snapshot.manifest.files))
        if (child := os.fork()) == 0:
            try:
                signal.alarm(30)
                snapshot.fetch_all()
                snapshot.close()
                os._exit(0)
            finally:
                os._exit(1)
        assert os.waitpid(child, 0)[1] == 0
        assert mine.exists()
