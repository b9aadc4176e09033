"""Data files and folders in a bucket, on a real S3 server."""

import gc
import tempfile

import pandas as pd
import pytest

import stoptables
from buckets import KEY, SECRET, bucket_server, refuse, store  # noqa: F401
from stoptables.datafiles import file_limits
from stoptables.datafiles.reader import read_groups
from stoptables.inputs.sources import parse_source


@pytest.fixture
def bids(store, tmp_path, monkeypatch):  # noqa: F811
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    for key, price in (("zip=007/0", 1), ("zip=a%2Fb é/0", 2), ("zip=A%2Fb é/0", 4), ("_tmp/zip=007/0", 8)):
        store.write(f"bids/{key}", pd.DataFrame({"price": [price]}).to_parquet())
    for key in ("bids/", "bids/zip=007/", "bids/_SUCCESS", "bids/zip=007_$folder$"):
        store.write(key, b"")
    store.write("bids2/a.csv", b"lot,price\n1,3\n2,5\n")
    store.write("bids2/bad.csv", b"price\n3\nsold\n")
    return store


@pytest.mark.parametrize("folder", ["bids", "bids/"])
def test_a_folder_is_fetched_and_nothing_is_left_behind(bids, tmp_path, folder):
    with bids.watching() as requests:
        read = read_groups(parse_source({"file": f"{bids.address}/{folder}", "where": "zip <> '007'"}, tmp_path))
    assert read.frame["values"].to_list() == [[4, 2]]
    assert not any(request.writes or "_" in request.key for request in requests)
    gc.collect()
    assert not list(tmp_path.iterdir())


def test_a_file_is_fetched(bids):
    assert stoptables.solve("offers", n=1, offers=f"{bids.address}/bids2/a.csv:price").value == 4


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["bids2/bad.csv"], r"s3://[\w-]+/bids2/bad.csv: row 3"),
        (["gone.csv"], "gone.csv: there is no such file"),
        (["gone/"], "no files to read"),
        (["bids/", "bids/zip=007/0"], "given twice"),
        (["bids2/a.csv?key=hunter2"], "no query"),
    ],
)
def test_errors_name_the_address(bids, tmp_path, names, message):
    with pytest.raises(stoptables.InputError, match=message) as refusal:
        read_groups(parse_source({"file": [f"{bids.address}/{name}" for name in names]}, tmp_path))
    assert "hunter2" not in str(refusal.value)


def test_a_refusal_shows_no_secret(bids, tmp_path):
    with bids.watching(lambda *_: refuse(403, "AccessDenied")), pytest.raises(stoptables.StoptablesError) as refusal:
        parse_source({"file": f"{bids.address}/bids/"}, tmp_path)
    assert "AccessDenied" in str(refusal.value)
    assert KEY not in str(refusal.value)
    assert SECRET not in str(refusal.value)


def test_a_folder_past_the_limit_is_not_fetched(bids, tmp_path, monkeypatch):
    monkeypatch.setattr(file_limits, "MAX_FETCHED_BYTES", 100)
    with bids.watching() as requests, pytest.raises(stoptables.InputError, match="limit"):
        parse_source({"file": f"{bids.address}/bids/"}, tmp_path)
    assert {request.method for request in requests} == {"LIST"}
