"""A store that is slow, refuses or cannot be reached: the cause is named, and nothing is lost."""

import json
import os
import sys
import time

import pytest

import stoptables
from bucket_datasets import count_sound_cells, fetch_one, list_leftovers
from buckets import KEY, SECRET, bucket_server, hang_up, refuse, store  # noqa: F401
from datasets import run
from stoptables.store import objects
from stoptables.store.snapshots import locate_tables

pytestmark = pytest.mark.usefixtures("store")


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
