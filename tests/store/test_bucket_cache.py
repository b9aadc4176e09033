"""The readers' cache of a bucket's files."""

import json
import os
import shutil
import signal
from pathlib import Path

import pytest

import stoptables
from bucket_datasets import count_sound_cells, fetch_one, list_tables
from buckets import bucket_server, store  # noqa: F401
from datasets import run
from stoptables.store.snapshots import locate_tables, open_snapshot

pytestmark = pytest.mark.usefixtures("store")


@pytest.fixture
def cache():
    return Path(os.environ["STOPTABLES_CACHE"])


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
