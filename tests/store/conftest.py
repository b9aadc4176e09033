"""Fixtures for the tests of a bucket, which use `buckets.store`."""

import pytest

import stoptables


@pytest.fixture
def bucket(request):
    return request.getfixturevalue("store")


@pytest.fixture
def build(bucket, write_grid):
    """Build one grid, of `best` for these n. The dataset is the whole bucket."""

    def build(n, name="grid.toml", problem="best", **options):
        return stoptables.build(write_grid(name=name, problem=problem, n=n), tables=bucket.address, **options)

    return build
