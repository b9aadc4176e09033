"""An address is never taken for a folder, and its secrets stay out of messages."""

from pathlib import Path

import pytest

import stoptables
from buckets import bucket_server, store  # noqa: F401
from datasets import run
from stoptables.model.paths import hide_secrets, parse_path

ADDRESSES = [
    "s3://key:SECRET/x@bucket/tables",
    "S3://bucket/tables?token=SECRET",
    " gs://bucket/SECRET",
    "s3://",
    "s3://KEY/SECRET@bucket",
    "s3://bucket/../SECRET",
    "az://bucket//SECRET",
    "gs://bucket/x#SECRET",
    "file:///SECRET",
    "postgresql+psycopg://me:SECRET@127.0.0.1:1/db",
    "jdbc:postgresql://127.0.0.1:1/db?password=SECRET",
    "simplecache::s3://bucket/SECRET.duckdb",
]


@pytest.mark.usefixtures("store")
@pytest.mark.parametrize("address", ADDRESSES)
def test_every_call_refuses_an_address_that_is_no_plain_buckets_and_writes_nothing(
    address, small_tables, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)

    def refuse(call, *arguments, **options):
        with pytest.raises(stoptables.InputError, match=r"not an address|with no login") as refusal:
            call(*arguments, **options)
        assert "SECRET" not in str(refusal.value)

    calls = (stoptables.build, stoptables.connect, stoptables.status, stoptables.verify, stoptables.rollback)
    for given in (address, Path(address)):
        for call in calls:
            refuse(call, tables=given)
        refuse(stoptables.export, "out", given)
        refuse(stoptables.export, given, small_tables)
    monkeypatch.setenv("STOPTABLES_TABLES", address)
    for call in calls:
        refuse(call)
    assert list(tmp_path.iterdir()) == []


def test_the_command_exits_2_and_reports_no_secret(tmp_path):
    done = run("build", "paper", "--tables", ADDRESSES[0], "--format", "json", cwd=tmp_path)
    assert (done.returncode, list(tmp_path.iterdir())) == (2, [])
    assert "s3://BUCKET/FOLDER, with no login" in done.stderr
    assert "SECRET" not in done.stdout + done.stderr


@pytest.mark.parametrize("path", ["C:/tables", "C:\\tables", "run-12:30/t", "a:b", "./s3:/bucket", "/srv/s3:/bucket"])
def test_a_path_may_hold_a_colon(path):
    assert parse_path("it", path) == Path(path)


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("no file s3://key:a/b@c d@bucket/x here", "no file s3://...@bucket/x here"),
        ("/srv/https:/host/x.csv?sig=abc is missing", "/srv/https:/host/x.csv?... is missing"),
        ("tcp://127.0.0.1:8786", "tcp://127.0.0.1:8786"),
        ("C:/me@home/what?.csv", "C:/me@home/what?.csv"),
    ],
)
def test_logins_and_queries_are_hidden(text, shown):
    assert hide_secrets(text) == shown
