"""The optional extras, and what to say when one is not installed."""

from importlib.util import find_spec

from stoptables.model.errors import InputError

# For each extra: what it is for, the module that shows that it is there, and its packages.
_EXTRAS = {
    "cloud": ("a bucket", "obstore", "obstore platformdirs"),
    "dask": ("--scheduler", "distributed", '"dask[distributed]"'),
    "plot": ("a plot", "matplotlib", "matplotlib"),
    "postgres": ("an export to PostgreSQL", "psycopg", '"psycopg[binary]"'),
}


def require_extra(name: str) -> None:
    purpose, module, packages = _EXTRAS[name]
    if find_spec(module) is None:
        raise InputError(f'{purpose} needs {module}: pip install {packages}, or in a clone pip install ".[{name}]"')
