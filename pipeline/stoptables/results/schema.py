"""The tables and their columns, declared once. Arrow schemas, checks and the docs follow from this."""

from dataclasses import dataclass, fields
from typing import Any, Literal

from stoptables.model.options import OPTIONS, Form
from stoptables.model.problems import Problem

Type = Literal["VARCHAR", "BIGINT", "DOUBLE", "BOOLEAN", "DOUBLE[]"]


@dataclass(frozen=True)
class Column:
    name: str
    type: Type
    meaning: str
    nullable: bool = False
    since: int = 1  # the format that added it to its table
    default: float | None = None  # what it reads as in a snapshot of an earlier format


@dataclass(frozen=True)
class Table:
    name: str
    meaning: str
    own: tuple[Column, ...]
    by_cell: bool = True  # whether each row carries a cell's key, and the table is partitioned
    since: int = 1  # the format that brought it

    @property
    def columns(self) -> tuple[Column, ...]:
        return (*KEY, *self.own) if self.by_cell else self.own

    @property
    def in_files(self) -> tuple[Column, ...]:
        """The problem and the horizon of a cell are in the folders' names alone."""
        return tuple(c for c in self.columns if not (self.by_cell and c.name in ("problem", "horizon")))


KEY = (
    Column("problem", "VARCHAR", "a kind of problem, or a name from a grid"),
    Column("n", "BIGINT", "the number of candidates, or the size of a random horizon"),
    Column("k", "BIGINT", "the problem's k; 1 if it has none"),
    Column("picks", "BIGINT", "how many candidates may be accepted"),
    Column("horizon", "VARCHAR", "the distribution of the number N of candidates"),
)
_PICKS_LEFT = Column("picks_left", "BIGINT", "picks not yet used")
_SKIP = Column("skip", "BIGINT", "candidates passed over whatever they are, before the first pick can be made")
_EXPECTED_STOP = Column("expected_stop", "DOUBLE", "mean of T, the candidates seen: min(step of the last pick, N)")
_P_MISS = Column("p_miss", "DOUBLE", "chance that the sequence ends with a pick unused")
_MEANING = Column("meaning", "VARCHAR", "what the name stands for, in words")
_DEFINITION = Column("definition", "VARCHAR", "the whole definition as JSON, with any data read from files")

_OPTION_TYPES: dict[Form, Type] = {
    Form.TEXT: "VARCHAR",
    Form.FLAG: "BOOLEAN",
    Form.NUMBER: "DOUBLE",
    Form.NUMBERS: "DOUBLE[]",
    Form.REWARDS: "DOUBLE[]",
    Form.DISTRIBUTION: "VARCHAR",
}
_DEFAULTS: dict[str, Any] = {field.name: field.default for field in fields(Problem)}


def _option_columns(since: int) -> list[Column]:
    """A column for each option of a problem that came with this format."""
    return [
        Column(
            name,
            _OPTION_TYPES[option.form],
            option.meaning,
            option.nullable,
            since,
            _DEFAULTS.get(name) if since > 1 else None,
        )
        for name, option in OPTIONS.items()
        if option.column_since == since
    ]


_TABLES = (
    Table(
        "solutions",
        "One row for each cell.",
        (
            Column("value", "DOUBLE", "the optimum, with what `miss` gives to unused picks; costs are positive"),
            _SKIP,
            Column("islands", "BIGINT", "separate runs of steps at which the first pick can be made"),
            _EXPECTED_STOP,
            Column("stop_sd", "DOUBLE", "standard deviation of T"),
            Column("stop_p50", "BIGINT", "the least t with P(T <= t) >= 0.5"),
            Column("stop_p90", "BIGINT", "the least t with P(T <= t) >= 0.9"),
            _P_MISS,
            Column("p_best", "DOUBLE", "chance that the best of all N is accepted; null for offers", True),
            Column(
                "mean_rank",
                "DOUBLE",
                "expected total rank of those accepted over their expected number; "
                "null for offers, or if nothing is ever accepted",
                True,
            ),
            Column("max_steps", "BIGINT", "the last step that the policy covers"),
            Column("error_bound", "DOUBLE", "bound on what steps past max_steps add to `value`; 0 if N is bounded"),
        ),
    ),
    Table(
        "rules",
        "The policy of a rank problem. Accept relative rank r at step t exactly when a row contains (t, r). "
        "Rows do not overlap, and they cover every `picks_left` and step, so a search can be joined midway.",
        (
            _PICKS_LEFT,
            Column("t_from", "BIGINT", "first step, inclusive"),
            Column("t_to", "BIGINT", "last step, inclusive"),
            Column("rank_from", "BIGINT", "first relative rank, inclusive; 1 is the best so far"),
            Column("rank_to", "BIGINT", "last relative rank, inclusive"),
        ),
    ),
    Table(
        "thresholds",
        "One row for each `picks_left` and step: always for offers, and for a rank problem when its sweep asks.",
        (
            _PICKS_LEFT,
            Column("t", "BIGINT", "the step, from 1"),
            Column(
                "threshold",
                "DOUBLE",
                "accept an offer above this (below it, with `buy`); infinite where the end forces. "
                "For ranks, the expected reward to beat, where a rank cost is a negative reward",
            ),
            Column("p_pick", "DOUBLE", "chance of reaching this step with these picks left, and picking here"),
        ),
    ),
    Table(
        "comparisons",
        "Policies made for the cell, followed under a true horizon. Stored when a sweep asks to `compare`.",
        (
            Column("true_horizon", "VARCHAR", "the horizon that N really follows"),
            Column("true_n", "BIGINT", "its n"),
            Column("policy", "VARCHAR", "optimal, planned, skip_37_percent, skip_sqrt or best_cutoff"),
            _SKIP,
            Column("value", "DOUBLE", "the policy's exact value under the truth"),
            _EXPECTED_STOP,
            _P_MISS,
            Column("optimum", "DOUBLE", "the value of the policy that knows the truth"),
            Column("regret", "DOUBLE", "how much worse `value` is than `optimum`"),
        ),
    ),
    Table(
        "outcomes",
        "How well or badly a search can end. One row for each level that the cell's sweep asks for.",
        (
            Column("level", "DOUBLE", "a rank, or an offer"),
            Column(
                "chance",
                "DOUBLE",
                "chance of ending with a candidate at least that good; with several picks, their expected number",
            ),
        ),
        since=2,
    ),
    Table(
        "problems",
        "What each problem's name means.",
        (
            KEY[0],
            Column("kind", "VARCHAR", "which of the built-in problems it is"),
            *_option_columns(since=1),
            Column("only_n", "BIGINT", "the one n that the options allow, if they speak of every step", True),
            _MEANING,
            _DEFINITION,
            *_option_columns(since=2),
        ),
        by_cell=False,
    ),
    Table(
        "horizons",
        "What each horizon's name means.",
        (
            KEY[4],
            Column("family", "VARCHAR", "a built-in family, or weights or mix"),
            Column("only_n", "BIGINT", "the largest length of a named horizon, which is its n; 0 for endless", True),
            Column("bounded", "BOOLEAN", "whether N is at most n"),
            _MEANING,
            _DEFINITION,
        ),
        by_cell=False,
    ),
    Table(
        "snapshot",
        "One row, which says where these tables came from. Every export has it.",
        (
            Column("snapshot", "VARCHAR", "the snapshot's name"),
            Column("parent", "VARCHAR", "the snapshot that it was refreshed from; null for the first", True),
            Column("created", "VARCHAR", "when it was built, in ISO 8601 and UTC"),
            Column("format", "BIGINT", "the format that it is stored in"),
            Column("version", "VARCHAR", "the release of stoptables that built it; null in format 1", True),
            Column("cells", "BIGINT", "the rows of `solutions`"),
        ),
        by_cell=False,
        since=2,
    ),
)
TABLES = {table.name: table for table in _TABLES}
CELL_TABLES = tuple(table.name for table in _TABLES if table.by_cell)
