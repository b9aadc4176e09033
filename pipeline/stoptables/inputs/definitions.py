"""Problems and horizons from the settings that a grid file, a command or a Python call gives."""

import logging
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from stoptables.datafiles.frame import is_pandas
from stoptables.datafiles.reader import Numbers, read_numbers
from stoptables.datafiles.source import report
from stoptables.inputs.keywords import SAMPLE_OPTIONS
from stoptables.inputs.sources import FILE_KEYS, find_file_settings, parse_source
from stoptables.model.arrays import Floats
from stoptables.model.durations import DAY, FIT, Timing, is_fit, needs_step, parse_cycle, parse_rate, parse_step
from stoptables.model.errors import InputError, quote, within
from stoptables.model.horizons import Component, Horizon, mixture, parse_horizon, weighted
from stoptables.model.notation import (
    check_table,
    parse_chance,
    parse_flag,
    parse_number,
    parse_numbers,
)
from stoptables.model.offer_families import Distribution
from stoptables.model.offers import parse_distribution
from stoptables.model.options import OPTIONS, Form
from stoptables.model.problems import Problem, define
from stoptables.model.segments import Segments
from stoptables.model.series import find_unfit, fit_series

_MOST_PARTS = 1000


def _read(settings: Mapping[str, Any], folder: Path, role: Literal["horizon", "reward"]) -> Numbers:
    numbers = read_numbers(parse_source(settings, folder), role)
    with within(quote(str(settings["file"]))):
        for column in (numbers.values, numbers.weights or ()):
            sizes = [abs(number) for number in column if number]
            for extreme in (min(sizes, default=0), max(sizes, default=0)):
                parse_number("each number", extreme)
    report(numbers)
    return numbers


def _read_offers(what: str, given: object, folder: Path, timing: Timing) -> tuple[Distribution, float | None]:
    """With their rate, if that is to be fitted."""
    if settings := find_file_settings(given, folder):
        if "by" in settings:
            raise InputError(f"by goes with offers, not with {what}")
        from stoptables.inputs.samples import read_sample  # it loads polars

        return read_sample(settings, folder, timing)
    if isinstance(given, Mapping) and any(str(key)[:1].isalpha() for key in given):  # other keys are offers
        check_table(what, given, (*FILE_KEYS, *SAMPLE_OPTIONS))
        raise InputError(f"{what} given as a table needs a file")
    _warn_of_mixed_up_series(what, given)
    return parse_distribution(given, in_order=timing.is_series), None


def is_value_counts(given: object) -> bool:
    return is_pandas(given) and getattr(given, "name", None) in ("count", "proportion")


def _warn_of_mixed_up_series(what: str, given: object) -> None:
    """Two habits of pandas' users give numbers that can be read, but are not what was meant."""
    log = logging.getLogger("stoptables")
    if is_value_counts(given):
        log.warning("%s looks like value_counts(), whose counts are taken for the offers. Give its to_dict().", what)
    elif isinstance(given, dict) and len(given) > 2 and list(given) == list(range(len(given))):
        with suppress(TypeError):
            if min(given.values()) > len(given):
                log.warning("The keys of %s are taken for the offers. If they are row numbers, give a list.", what)


def _read_number(what: str, given: object) -> float:
    try:
        return parse_number(what, given)
    except InputError as error:
        raise InputError(f"{error}. {OPTIONS[what].meaning}") from None


def _read_rewards(what: str, given: object, folder: Path) -> tuple[float, ...]:
    settings = find_file_settings(given, folder)
    return _read(settings, folder, "reward").values if settings else parse_numbers(what, given)


def _read_distributions(what: str, given: object, folder: Path) -> tuple[Distribution, ...]:
    steps = given.split(";") if isinstance(given, str) else given
    if not isinstance(steps, list | tuple) or not steps:
        raise InputError(f"{what} must be a list of distributions, not {quote(steps)}")
    return tuple(_read_offers(what, step, folder, Timing())[0] for step in steps)


# Each takes the option's name, its value as given, the folder in which files are found, and the problem's step.
_PARSERS: dict[Form, Callable[[str, object, Path, str | None], object]] = {
    Form.TEXT: lambda what, given, folder, step: given,
    Form.FLAG: lambda what, given, folder, step: parse_flag(what, given),
    Form.NUMBER: lambda what, given, folder, step: _read_number(what, given),
    Form.CHANCE: lambda what, given, folder, step: parse_chance(what, given),
    Form.STEP: lambda what, given, folder, step: parse_step(given),
    Form.RATE: lambda what, given, folder, step: parse_rate(given, step),
    Form.FITTED: lambda what, given, folder, step: FIT if is_fit(given) else _read_number(what, given),
    Form.CYCLE: lambda what, given, folder, step: parse_cycle(given, step),
    Form.NUMBERS: lambda what, given, folder, step: parse_numbers(what, given),
    Form.REWARDS: lambda what, given, folder, step: _read_rewards(what, given, folder),
    Form.DISTRIBUTIONS: lambda what, given, folder, step: _read_distributions(what, given, folder),
}


def read_problem(name: str, kind: object, options: Mapping[str, object], folder: Path) -> Problem:
    """A problem from the options that are given. Files are found relative to `folder`."""
    timing = read_timing(options)
    problem = read_unfitted(name, kind, options, folder, timing)
    problem.check_offers()
    if timing.fits_rate and problem.rate is None:
        raise ask_for_times()
    if not (problem.is_series and problem.offers[0].steps):
        return problem
    segments = Segments.of(problem).list_all()
    for fault in find_unfit(segments.steps, segments.options["cycle"]).values():
        raise InputError(fault)
    return replace(problem, persistence=fit_persistence(segments).item())


def read_timing(options: Mapping[str, object]) -> Timing:
    step = parse_step(options["step"]) if "step" in options else DAY if needs_step(options.get("rate")) else None
    return Timing(step, "persistence" in options or "cycle" in options, is_fit(options.get("rate")))


def ask_for_times() -> InputError:
    return InputError("rate = fit needs offers from a file, with `order_by` (--order-by) to name their dates or times")


def read_unfitted(name: str, kind: object, options: Mapping[str, object], folder: Path, timing: Timing) -> Problem:
    """The problem, before its series is fitted or its offers are held to its other options."""
    parsed = {name: parse_option(name, x, folder, timing.step) for name, x in options.items() if name != "offers"}
    parsed["step"], rate = timing.step, None
    if "cycle" in parsed:
        parsed.setdefault("persistence", FIT)
    if "offers" in options:
        parsed["offers"], rate = _read_offers("offers", options["offers"], folder, timing)
    problem = define(name, kind, **parsed)
    return problem if rate is None else replace(problem, rate=rate)


def fit_persistence(segments: Segments) -> Floats:
    """For series that can be fitted. The user is told what was found."""
    given, cycle = segments.options["persistence"], segments.options["cycle"]
    fit = fit_series(segments.values, segments.steps, cycle, given)
    if len(segments) == 1:
        what = f"{len(fit.deviations.flat):,} steps of a series"
        means = f"{fit.means.flat.min():.6g}" + (
            f" to {fit.means.flat.max():.6g} over the cycle" if cycle[0] > 1 else ""
        )
        origin = "" if np.isnan(given[0]) else " as given"
        found = f"mean {means}, persistence {fit.persistence[0]:.4g}{origin}, shocks of sd {fit.shocks.flat.std():.4g}"
    else:
        what, found = (
            f"{len(segments):,} series",
            f"persistence {fit.persistence.min():.4g} to {fit.persistence.max():.4g}",
        )
    logging.getLogger("stoptables").info("Fitted %s: %s.", what, found)
    return fit.persistence


def parse_option(option: str, given: object, folder: Path, step: str | None) -> Any:
    return _PARSERS[OPTIONS[option].form](option, given, folder, step)


def read_horizon(name: str, given: object, folder: Path, named: Mapping[str, Horizon]) -> Horizon:
    """A named horizon from its table: `weights`, a `mix`, or a `file` with its settings."""
    settings = check_table("a horizon", given, ("weights", "mix", *FILE_KEYS))
    forms = [key for key in ("weights", "mix", "file") if key in settings]
    if len(forms) != 1 or (forms != ["file"] and len(settings) > 1):
        raise InputError("a horizon has exactly one of weights, mix and file; only a file takes other keys")
    if forms == ["weights"]:
        weights = parse_numbers("weights", settings["weights"])
        return weighted(name, range(1, len(weights) + 1), weights)
    if forms == ["file"]:
        numbers = _read(settings, folder, "horizon")
        return weighted(name, list(map(int, numbers.values)), numbers.weights or [1.0] * len(numbers.values))
    if not isinstance(settings["mix"], list):
        raise InputError(f"mix must be a list of parts, not {quote(settings['mix'])}")
    parts = []
    for place, entry in enumerate(settings["mix"], 1):
        with within(f"part {place} of mix"):
            part = check_table("a part", entry, ("horizon", "n", "weight"))
            horizon = parse_horizon(part.get("horizon", "fixed"), named)
            parts.append(
                Component(horizon, horizon.settle_n(part.get("n")), parse_number("weight", part.get("weight", 1)))
            )
    mixed = mixture(name, parts)
    if _count_parts(mixed) > _MOST_PARTS:
        raise InputError(f"a mixture has at most {_MOST_PARTS} parts, those of its parts included")
    return mixed


def _count_parts(horizon: Horizon) -> int:
    return sum(1 + _count_parts(part.horizon) for part in horizon.parts)
