"""The options of a problem, each declared once.

Its keyword, its flag and help, its key in a grid, its parsing, its column of `problems` and its row in the
manual all follow from the declaration. Once parsed, it is the field of `Problem` that has its name.
"""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import Annotated, Any, TypeAlias, TypedDict, get_args

from stoptables.model.offer_families import OFFER_FAMILIES


class Form(Enum):
    """What an option's value is, which settles how it is parsed and stored."""

    TEXT = auto()
    FLAG = auto()
    NUMBER = auto()
    CHANCE = auto()  # a number, which may be written as a percentage
    STEP = auto()  # a length of time
    RATE = auto()  # a number for a step or for a length of time, or a list of them; or fit
    FITTED = auto()  # a number, or fit
    CYCLE = auto()  # a number of steps, or a length of time
    NUMBERS = auto()
    REWARDS = auto()  # numbers, or a file of them
    DISTRIBUTION = auto()
    DISTRIBUTIONS = auto()


@dataclass(frozen=True)
class Option:
    form: Form
    metavar: str  # what stands for the value in a command's help
    meaning: str  # for the help, the column and the manual
    details: str = ""  # for the manual alone
    kind: str | None = None  # the one kind of problem that takes it, if not all do
    column_since: int | None = 1  # the format of tables that first had its column; None if it has none
    nullable: bool = False  # whether that column is null where the option is not given

    @property
    def help(self) -> str:
        """The meaning, with the forms that the value may take and the kind that takes it."""
        owner = f" Only for {self.kind}." if self.kind else ""
        if self.form is Form.DISTRIBUTION:
            families = ", ".join(family.usage for family in OFFER_FAMILIES.values())
            others = "a range such as 1..6, a list such as 1,2,5, values with their chances such as 1:70%,5:30%"
            return f"{self.meaning} It is one of {families}. It may also be {others}, or a file.{owner}"
        return self.meaning + (" It may be a file." if self.form is Form.REWARDS else "") + owner


def _later_option(form: Form, metavar: str, meaning: str, details: str) -> Option:
    """An option of offers that came with format 3."""
    return Option(form, metavar, meaning, details, kind="offers", column_since=3, nullable=True)


def declared_in(keywords: type) -> dict[str, Option]:
    """The options that a TypedDict such as `ProblemOptions` declares, by name."""
    return {name: get_args(hint)[1] for name, hint in keywords.__annotations__.items()}


# A file is a path, a frame, or a table such as {"file": "sales.csv", "column": "price"}.
File: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]
Numbers: TypeAlias = Iterable[float] | str


class ProblemOptions(TypedDict, total=False):
    """As a call gives them. None stands for an option that is not given."""

    miss: Annotated[
        str | None,
        Option(
            Form.TEXT,
            "M",
            "What a pick is worth if the candidates run out before it is used: nothing, random or last.",
            "`nothing` is 0. `random` is a rank drawn blindly from 1..N, or a fresh offer. With `last`, one unused "
            "pick takes the last candidate unless it is taken already, and any others are `random`.",
            nullable=True,
        ),
    ]
    reward: Annotated[
        Numbers | File | None,
        Option(
            Form.REWARDS,
            "LIST",
            "The reward for each rank, best first, such as 100,50,20.",
            kind="rank_reward",
            nullable=True,
        ),
    ]
    offers: Annotated[
        Numbers | File | None,
        Option(
            Form.DISTRIBUTION,
            "D",
            "The distribution of offers.",
            "The default is `uniform(0,1)`. The values in a list are equally likely.",
            kind="offers",
            nullable=True,
        ),
    ]
    offers_by_step: Annotated[
        Iterable[Numbers | File] | str | None,
        Option(
            Form.DISTRIBUTIONS,
            "D;D;...",
            "A distribution of offers for each step.",
            "On the command line, and in the column `offers`, they are joined by `;`. Their number is n. A blind draw "
            "comes from one of the steps so far.",
            kind="offers",
            column_since=None,
        ),
    ]
    weights: Annotated[
        Numbers | None,
        Option(
            Form.NUMBERS,
            "LIST",
            "A weight for each pick, such as 1,10,100. An accepted offer fills one slot, and earns the slot's "
            "weight times "
            "the offer.",
            "Their number is `picks`.",
            kind="offers",
            nullable=True,
        ),
    ]
    buy: Annotated[
        bool | None,
        Option(
            Form.FLAG, "", "You are buying, so lower offers are better, and the value is the price paid.", kind="offers"
        ),
    ]
    cost: Annotated[
        float | None,
        Option(
            Form.NUMBER, "C", "What you pay to see each candidate, the first included. It is in the unit of the value."
        ),
    ]
    epsilon: Annotated[
        float | None,
        Option(
            Form.NUMBER,
            "E",
            "A policy for an unbounded horizon is cut off where later steps can change the value by at most this. "
            "Default: 1e-10.",
        ),
    ]
    fallback: Annotated[
        float | None,
        Option(
            Form.NUMBER,
            "V",
            "What an unused pick is worth once the candidates have run out, such as a standing offer. It is in the "
            "unit of the value, and replaces miss.",
            "Where a lower value is better, it is what that pick costs. With `weights`, an empty slot earns its "
            "weight times this.",
            column_since=2,
            nullable=True,
        ),
    ]
    discount: Annotated[
        float | None,
        Option(
            Form.NUMBER,
            "B",
            "The share of its worth that a gain or a cost keeps when it comes one step later, such as 0.95. "
            "Default: 1.",
            "It is above 0 and at most 1. All that is gained or paid at step t counts discount^(t−1).",
            column_since=2,
        ),
    ]
    decline: Annotated[
        float | None,
        Option(
            Form.CHANCE,
            "D",
            "The chance that a candidate whom you accept turns you down, such as 0.3 or 30%. Default: 0.",
            "It is below 1. You keep the pick, and the search goes on. Ranks are among all the candidates.",
            column_since=2,
        ),
    ]
    step: Annotated[
        str | None,
        _later_option(
            Form.STEP,
            "TIME",
            "How long a step lasts, such as 30min, 1h, 1d or 1w.",
            "It is `1d` where `rate` needs one.",
        ),
    ]
    rate: Annotated[
        float | Numbers | None,
        _later_option(
            Form.RATE,
            "R",
            "Offers come at random times, this many in a step on average: 0.3, 2/week, a list with one for each step, "
            "or fit. Then n counts the steps to the deadline.",
            "`fit` counts a file's rows over the steps that its `order_by` column spans. The column `rate` is null "
            "for a list.",
        ),
    ]
    reserve: Annotated[
        float | None,
        _later_option(
            Form.NUMBER,
            "V",
            "The worst offer that may be accepted.",
            "It is for listed offers and files, and needs a `fallback` unless the horizon is `endless`.",
        ),
    ]
    persistence: Annotated[
        float | str | None,
        _later_option(
            Form.FITTED,
            "RHO",
            "Prices follow one another, and this share of a price's distance from the mean carries over to the next: "
            "from 0 to below 1, or fit.",
            "The offers are then a file or a list in order, or `normal(mean,sd)`.",
        ),
    ]
    cycle: Annotated[
        int | str | None,
        _later_option(
            Form.CYCLE,
            "LENGTH",
            "Prices follow a pattern that repeats after this many steps, or after a time such as 1d.",
            "Unless `persistence` is given, it is fitted.",
        ),
    ]


OPTIONS = declared_in(ProblemOptions)
# Those that are one number. A segment may have its own.
NUMBER_FORMS = (Form.NUMBER, Form.CHANCE, Form.RATE, Form.FITTED, Form.CYCLE)
SEGMENT_OPTIONS = tuple(name for name, option in OPTIONS.items() if option.form in NUMBER_FORMS)
