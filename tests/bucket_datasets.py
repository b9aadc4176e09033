"""Ways to watch a dataset in the bucket of `buckets.store`."""

import stoptables
from stoptables.store.snapshots import locate_tables, open_snapshot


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


def fetch_one(address, table):
    with open_snapshot(locate_tables(address)) as snapshot:
        return snapshot.fetch(next(file for file in snapshot.manifest.files if file.table == table)).read_bytes()
