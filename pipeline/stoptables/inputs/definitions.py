"""Problems and horizons from the settings that a grid file, a command or a Python call gives."""

import logging
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from stoptables.datafiles.reader import Numbers, Source, read_numbers
from stoptables.model.errors import InputError, quote, within
from stoptables.model.horizons import Component, Horizon, mixture, parse_horizon, weighted
from stoptables.model.notation import flag, real, reals, table
from stoptables.model.offers import Distribution, listed, parse_distribution
from stoptables.model.problems import Problem, define

OPTIONS = ("miss", "reward", "offers", "offers_by_step", "weights", "buy", "cost", "epsilon")
FILE_KEYS = ("file", "column", "weight_column", "sheet", "decimal", "encoding")
_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".ods", ".parquet")
_MOST_PARTS = 1000


def file_settings(given: object) -> Mapping[str, Any] | None:
    """The settings of a file, if that is what was given: a path, `path:column`, or a table with `file`."""
    if isinstance(given, Mapping):
        return given if "file" in given else None
    if isinstance(given, os.PathLike):
        return {"file": given}
    if isinstance(given, str):
        if given.lower().endswith(_SUFFIXES):
            return {"file": given}
        file, _, column = given.rpartition(":")
        if file.lower().endswith(_SUFFIXES):
            return {"file": file, "column": column}
        if "/" in given and not given.replace("/", "").replace(",", "").isdigit():
            return {"file": given}
    return None


def source(settings: Mapping[str, Any], folder: Path) -> Source:
    table("a file", settings, FILE_KEYS)
    for key, value in settings.items():
        kinds = (str, os.PathLike) if key == "file" else (str, int)
        if isinstance(value, bool) or not isinstance(value, kinds) or "\0" in str(value):
            raise InputError(f"{key} must be text, not {quote(value)}")
    texts = {key: str(value) for key, value in settings.items() if key != "file"}
    return Source(folder / os.path.expanduser(settings["file"]), **texts)  # noqa: PTH111 (Path's can raise)


def _read(settings: Mapping[str, Any], folder: Path, role: Literal["horizon", "offers", "reward"]) -> Numbers:
    numbers = read_numbers(source(settings, folder), role)
    with within(quote(str(settings["file"]))):
        for column in (numbers.values, numbers.weights or ()):
            sizes = [abs(number) for number in column if number]
            for extreme in (min(sizes, default=0), max(sizes, default=0)):
                real("each number", extreme)
    logging.getLogger("stoptables").info("%s", numbers.summary)
    return numbers


def _distribution(given: object, folder: Path) -> Distribution:
    if settings := file_settings(given):
        numbers = _read(settings, folder, "offers")
        return listed(numbers.values, numbers.weights)
    if isinstance(given, Mapping):
        table("offers", given, FILE_KEYS)
        raise InputError("offers given as a table needs a file")
    return parse_distribution(given)


def read_problem(name: str, kind: object, options: Mapping[str, Any], folder: Path) -> Problem:
    """A problem from its options, any of which may be None. Files are found relative to `folder`."""
    given = {key: value for key, value in options.items() if value is not None}
    if settings := file_settings(given.get("reward")):
        given["reward"] = _read(settings, folder, "reward").values
    elif "reward" in given:
        given["reward"] = reals("reward", given["reward"])
    if "offers" in given:
        given["offers"] = _distribution(given["offers"], folder)
    if "offers_by_step" in given:
        steps = given["offers_by_step"]
        steps = steps.split(";") if isinstance(steps, str) else steps
        if not isinstance(steps, list | tuple) or not steps:
            raise InputError(f"offers_by_step must be a list of distributions, not {quote(steps)}")
        given["offers_by_step"] = tuple(_distribution(step, folder) for step in steps)
    for key, read in (("weights", reals), ("buy", flag), ("cost", real), ("epsilon", real)):
        if key in given:
            given[key] = read(key, given[key])
    return define(name, kind, **given)


def read_horizon(name: str, given: object, folder: Path, named: Mapping[str, Horizon]) -> Horizon:
    """A named horizon from its table: `weights`, a `mix`, or a `file` with its settings."""
    settings = table("a horizon", given, ("weights", "mix", *FILE_KEYS))
    forms = [key for key in ("weights", "mix", "file") if key in settings]
    if len(forms) != 1 or (forms != ["file"] and len(settings) > 1):
        raise InputError("a horizon has exactly one of weights, mix and file; only a file takes other keys")
    if forms == ["weights"]:
        weights = reals("weights", settings["weights"])
        return weighted(name, range(1, len(weights) + 1), weights)
    if forms == ["file"]:
        numbers = _read(settings, folder, "horizon")
        return weighted(name, list(map(int, numbers.values)), numbers.weights or [1.0] * len(numbers.values))
    if not isinstance(settings["mix"], list):
        raise InputError(f"mix must be a list of parts, not {quote(settings['mix'])}")
    parts = []
    for place, entry in enumerate(settings["mix"], 1):
        with within(f"part {place} of mix"):
            part = table("a part", entry, ("horizon", "n", "weight"))
            horizon = parse_horizon(part.get("horizon", "fixed"), named)
            parts.append(Component(horizon, horizon.settle_n(part.get("n")), real("weight", part.get("weight", 1))))
    mixed = mixture(name, parts)
    if _count_parts(mixed) > _MOST_PARTS:
        raise InputError(f"a mixture has at most {_MOST_PARTS} parts, those of its parts included")
    return mixed


def _count_parts(horizon: Horizon) -> int:
    return sum(1 + _count_parts(part.horizon) for part in horizon.parts)
