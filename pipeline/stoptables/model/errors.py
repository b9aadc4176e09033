"""The ways a call can fail, each with the exit code that the command line gives it."""

import difflib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

Entry = TypeVar("Entry")


class StoptablesError(Exception):
    """The run failed. Every error that this package raises on purpose is one of these.

    Attributes:
        exit_code: What the command exits with. It is 1, unless a subclass has its own.

    Example:
        >>> import stoptables
        >>> try:
        ...     stoptables.solve("best", n=-1)
        ... except stoptables.StoptablesError as error:
        ...     print(type(error).__name__, error.exit_code)
        InputError 2
    """

    exit_code = 1


class InputError(StoptablesError, ValueError):
    """The input is wrong, or past a limit. Nothing was written. This is also a ValueError.

    Example:
        >>> import stoptables
        >>> try:
        ...     stoptables.solve("bets", n=10)
        ... except stoptables.InputError as error:
        ...     print("Did you mean 'best'?" in str(error))
        True
    """

    exit_code = 2


class NotStoredError(StoptablesError, LookupError):
    """The cell or the step is not in the tables, or there are no tables. This is also a LookupError.

    Example:
        >>> import stoptables
        >>> with stoptables.connect() as tables:
        ...     try:
        ...         solution = tables.lookup("best", n=12_345)
        ...     except stoptables.NotStoredError:
        ...         solution = stoptables.solve("best", n=12_345)
        >>> solution.stored
        False
    """

    exit_code = 3


class BusyError(StoptablesError):
    """Another build holds the dataset. Try again later, or give `wait`.

    Example:
        >>> import pathlib, stoptables
        >>> _ = pathlib.Path("hiring.toml").write_text('sweep = [{problem = "best", n = "1..10"}]')
        >>> try:
        ...     report = stoptables.build("hiring.toml", tables="hiring", wait=60)
        ... except stoptables.BusyError:
        ...     print("Another build is still running after a minute.")
    """

    exit_code = 4


class CheckError(StoptablesError):
    """A segment failed a check whose `on_fail` is "stop", so nothing was published.

    Attributes:
        checks: A FailedCheck for every failure, as in `Report.checks`.

    Example:
        >>> import pathlib, stoptables
        >>> _ = pathlib.Path("bids.csv").write_text("price\\n10\\n12\\n")
        >>> _ = pathlib.Path("car.toml").write_text('''
        ... problems.car = {kind = "offers", offers = "bids.csv", checks = {min_rows = 30, on_fail = "stop"}}
        ... sweep = [{problem = "car", n = 5}]''')
        >>> try:
        ...     stoptables.build("car.toml", tables="cars")
        ... except stoptables.CheckError as error:
        ...     print(error.checks[0].check, error.checks[0].found)
        min_rows 2
    """

    exit_code = 5

    def __init__(self, message: str, checks: tuple[Any, ...] = ()) -> None:
        super().__init__(message)
        self.checks = checks


def quote(value: object) -> str:
    """A user's value as a message shows it: short, and with control characters spelled out."""
    try:
        text = repr(value)
    except ValueError:  # Python refuses to print an integer of thousands of digits
        return "a huge number"
    return text if len(text) <= 80 else text[:77] + "..."


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not known, with the nearest one that is."""
    choices = list(known)
    nearest = difflib.get_close_matches(str(name)[:100].lower(), choices, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"unknown {what} {quote(name)}.{hint} Known: {', '.join(choices)}.")


def find(what: str, name: object, known: Mapping[str, Entry]) -> Entry:
    """The entry of that name. A dispatch goes through this, so that none takes a name that it does not know."""
    if isinstance(name, str) and name in known:
        return known[name]
    raise unknown(what, name, known)


@contextmanager
def within(place: str) -> Iterator[None]:
    """Name the place in any bad-input error raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


@contextmanager
def failing(what: str) -> Iterator[None]:
    """Report a full disk, a refused permission or a lack of memory as a failed run."""
    try:
        yield
    except OSError as error:
        place = f": {error.filename}" if error.filename else ""
        raise StoptablesError(f"{what}: {error.strerror or error}{place}") from error
    except MemoryError as error:
        raise StoptablesError(f"{what}: out of memory") from error
