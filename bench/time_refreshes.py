"""Refreshes of a dataset that exists, in a folder and in a bucket."""

import itertools
import shutil
import subprocess
import sys
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path

from timing import COMMAND, SCRATCH, STANDARD, dataset, medians, process, report


def refresh() -> None:
    imports = process(sys.executable, "-c", "import duckdb, polars, pyarrow")
    ours, theirs = medians(process(COMMAND, "build", "--tables", dataset(1)[0]), imports)
    report("a refresh with nothing to do", ours, "three imports", theirs, "at most 3", ours <= 3 * theirs)


def bucket() -> None:
    """Against the tests' S3 server, in this process. Each run has an empty cache, as a job on a new machine does."""
    sys.path.append(str(Path(__file__).parent.parent / "tests"))
    from buckets import Server

    folder, cache, turns = dataset(1)[0], SCRATCH / "cache", itertools.count()
    with Server().running() as server:
        with closing(HTTPConnection(server.endpoint.removeprefix("http://"))) as connection:
            connection.request("PUT", "/bench")
            connection.getresponse().read()

        def build(tables: object) -> None:
            shutil.rmtree(cache, ignore_errors=True)
            command = [COMMAND, "build", str(STANDARD), "--tables", str(tables)]
            subprocess.run(command, check=True, capture_output=True, env=server.settings(cache))

        ours, theirs = medians(
            lambda: build(f"s3://bench/{next(turns)}"), lambda: build(SCRATCH / f"first{next(turns)}"), repeats=3
        )
        report("a first build into a bucket", ours, "into a folder", theirs, "at most 2", ours <= 2 * theirs)
        ours, theirs = medians(lambda: build("s3://bench/0"), lambda: build(folder))
        report("a bucket's refresh with nothing to do", ours, "a folder's", theirs, "at most 3", ours <= 3 * theirs)


SECTIONS = [refresh, bucket]
