"""The tables and their columns, declared once. Arrow schemas, checks and the docs follow from this."""

from dataclasses import dataclass, fields, replace
from typing import Any, Literal

from stoptables.model.cell import Key
from stoptables.model.options import NUMBER_FORMS, OPTIONS, SEGMENT_OPTIONS, Form
from stoptables.model.problems import Problem

Type = Literal["VARCHAR", "BIGINT", "DOUBLE", "BOOLEAN", "DOUBLE[]", "BIGINT[]"]


@dataclass(frozen=True)
class Column:
    name: str
    type: Type
    meaning: str
    nullable: bool = False
    since: int = 1  # the format that added it to its table
    default: float | str | None = None  # what it reads as in a snapshot of an earlier format


@dataclass(frozen=True)
class Table:
    name: str
    meaning: str
    own: tuple[Column, ...]
    by_cell: bool = True  # whether each row carries a cell's key, and the table is partitioned
    since: int = 1  # the format that brought it

    @property
    def columns(self) -> tuple[Column, ...]:
        return (*KEY[:-1], *self.own, SEGMENT) if self.by_cell else self.own

    @property
    def in_files(self) -> tuple[Column, ...]:
        """The problem and the horizon of a cell are in the folders' names alone."""
        return tuple(c for c in self.columns if not (self.by_cell and c.name in ("problem", "horizon")))


_KEY_MEANINGS = {
    "problem": "A built-in problem, or a name that a grid defines.",
    "n": "The number of candidates, or the size of a random horizon.",
    "k": "The k of a problem such as top_k. It is 1 if there is none.",
    "picks": "How many candidates may be accepted.",
    "horizon": "The distribution of N, the number of candidates.",
    "segment": "The segment's name, such as West/Model 3. It is '' for a problem without segments.",
}
KEY_NAMES = Key._fields
KEY = tuple(
    Column(x, "BIGINT" if kind is int else "VARCHAR", _KEY_MEANINGS[x]) for x, kind in Key.__annotations__.items()
)
SEGMENT = replace(KEY[-1], since=3, default="")  # it is the last column of every table that has the key
SIZES = ("n", "k", "picks")  # the key within one problem, horizon and segment
_PICKS_LEFT = Column("picks_left", "BIGINT", "The picks not yet used.")
_SKIP = Column("skip", "BIGINT", "How many candidates are passed at the start, however good they are.")
_EXPECTED_STOP = Column(
    "expected_stop", "DOUBLE", "The mean number of candidates seen until the last pick is made or they run out."
)
_P_MISS = Column("p_miss", "DOUBLE", "The chance that the candidates run out with a pick unused.")
_MEANING = Column("meaning", "VARCHAR", "What the name stands for, in words.")
_DEFINITION = Column("definition", "VARCHAR", "The whole definition as JSON, with any data read from files.")

_OPTION_TYPES: dict[Form, Type] = {
    Form.TEXT: "VARCHAR",
    Form.FLAG: "BOOLEAN",
    Form.STEP: "VARCHAR",
    **dict.fromkeys(NUMBER_FORMS, "DOUBLE"),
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
            Column(
                "value",
                "DOUBLE",
                "What the best policy achieves on average, counting what unused picks are worth. Losses are positive.",
            ),
            _SKIP,
            Column("islands", "BIGINT", "The number of separate runs of steps at which the first pick can be made."),
            _EXPECTED_STOP,
            Column("stop_sd", "DOUBLE", "The standard deviation of the number of candidates seen."),
            Column("stop_p50", "BIGINT", "The first step by which the search has ended with chance at least 0.5."),
            Column("stop_p90", "BIGINT", "The first step by which the search has ended with chance at least 0.9."),
            _P_MISS,
            Column(
                "p_best", "DOUBLE", "The chance of accepting the best of all the candidates. Null for offers.", True
            ),
            Column(
                "mean_rank",
                "DOUBLE",
                "The mean rank of those accepted: their expected total rank divided by their expected number. "
                "Null for offers, or if nobody is ever accepted.",
                True,
            ),
            Column("max_steps", "BIGINT", "The last step that the policy covers."),
            Column(
                "error_bound",
                "DOUBLE",
                "The most that steps after `max_steps` could add to `value`. It is 0 for a bounded horizon.",
            ),
        ),
    ),
    Table(
        "rules",
        "The policy of a rank problem. Accept a candidate exactly when a row contains both the step and the "
        "relative rank. Rows do not overlap. They cover every `picks_left` and step, so you can join a search midway.",
        (
            _PICKS_LEFT,
            Column("t_from", "BIGINT", "The first step, inclusive."),
            Column("t_to", "BIGINT", "The last step, inclusive."),
            Column("rank_from", "BIGINT", "The first relative rank, inclusive. 1 is the best so far."),
            Column("rank_to", "BIGINT", "The last relative rank, inclusive."),
        ),
    ),
    Table(
        "thresholds",
        "One row for each `picks_left` and step. Offers always have them; rank problems only if their sweep asks.",
        (
            _PICKS_LEFT,
            Column("t", "BIGINT", "The step, from 1."),
            Column(
                "threshold",
                "DOUBLE",
                "The value to beat at step t, if the search gets that far. Accept an offer above it, or below it with "
                "`buy`. It is infinite where the last steps force a pick. "
                "For ranks it is an expected reward, and a loss counts as a negative reward.",
            ),
            Column("p_pick", "DOUBLE", "The chance of reaching this step with these picks left, and picking here."),
        ),
    ),
    Table(
        "comparisons",
        "How policies made for the cell do when the real horizon may differ. Stored when a sweep asks to `compare`.",
        (
            Column("true_horizon", "VARCHAR", "The horizon that the number of candidates really follows."),
            Column("true_n", "BIGINT", "The n of the true horizon."),
            Column("policy", "VARCHAR", "One of optimal, planned, skip_37_percent, skip_sqrt and best_cutoff."),
            _SKIP,
            Column("value", "DOUBLE", "The policy's exact value under the true horizon."),
            _EXPECTED_STOP,
            _P_MISS,
            Column("optimum", "DOUBLE", "The value of the best policy for the true horizon."),
            Column("regret", "DOUBLE", "How much worse `value` is than `optimum`."),
        ),
    ),
    Table(
        "outcomes",
        "How well or badly a search can end. One row for each level that the cell's sweep asks for.",
        (
            Column("level", "DOUBLE", "A rank or an offer."),
            Column(
                "chance",
                "DOUBLE",
                "The chance of ending with a candidate at least that good. "
                "With several picks, the expected number of such candidates.",
            ),
        ),
        since=2,
    ),
    Table(
        "problems",
        "What each problem's name means.",
        (
            KEY[0],
            Column("kind", "VARCHAR", "Which of the built-in problems it is."),
            *_option_columns(since=1),
            Column(
                "only_n",
                "BIGINT",
                "The n that this problem requires, if an option gives one entry for each step. Otherwise null.",
                True,
            ),
            _MEANING,
            _DEFINITION,
            *_option_columns(since=2),
            *_option_columns(since=3),
        ),
        by_cell=False,
    ),
    Table(
        "horizons",
        "What each horizon's name means.",
        (
            KEY[4],
            Column("family", "VARCHAR", "The name of a built-in family, or `weights` or `mix`."),
            Column(
                "only_n",
                "BIGINT",
                "The n that a named horizon requires: its largest number of candidates. It is 0 for `endless`.",
                True,
            ),
            Column("bounded", "BOOLEAN", "Whether there are never more than n candidates."),
            _MEANING,
            _DEFINITION,
        ),
        by_cell=False,
    ),
    Table(
        "snapshot",
        "One row, which says where these tables came from. Every export has it.",
        (
            Column("snapshot", "VARCHAR", "The snapshot's name."),
            Column("parent", "VARCHAR", "The snapshot that it was refreshed from. Null for the first.", True),
            Column("created", "VARCHAR", "When it was built, in ISO 8601 and UTC."),
            Column("format", "BIGINT", "The version of its storage format."),
            Column("version", "VARCHAR", "The release of stoptables that built it. Null in format 1.", True),
            Column("cells", "BIGINT", "The number of rows in `solutions`."),
        ),
        by_cell=False,
        since=2,
    ),
    Table(
        "outlook",
        "A search that is under way, just before step t, given that this step comes. Stored when a sweep asks.",
        (
            _PICKS_LEFT,
            Column("t", "BIGINT", "The step, from 1."),
            Column("value", "DOUBLE", "The part of the cell's value that is still to come, in the money of step t."),
            Column("p_miss", "DOUBLE", "The chance of ending with a pick unused."),
            Column("expected_steps", "DOUBLE", "The mean number of steps still to come, step t included."),
        ),
        since=3,
    ),
    Table(
        "segments",
        "One row for each segment. A problem without segments has one only if it asks for checks.",
        (
            KEY[0],
            KEY[-1],
            Column("keys", "VARCHAR", "The values of its `by` columns, as a JSON object."),
            Column("rows", "BIGINT", "How many rows of data its offers come from, before `trim`.", True),
            Column("status", "VARCHAR", "`fresh`; or after a failed check, `kept` or `left_out`."),
            Column("reason", "VARCHAR", "The check that a kept or left-out segment failed, in words.", True),
            Column("since", "VARCHAR", "The snapshot that first held a kept segment's offers.", True),
            *(Column(x, "DOUBLE", "Its value of this option.", OPTIONS[x].nullable) for x in SEGMENT_OPTIONS),
            Column("offers", "VARCHAR", "The distribution of its offers.", True),
            Column("mean", "DOUBLE", "The mean of its offers.", True),
            Column("min_offer", "DOUBLE", "The least offer that can come, if there is one.", True),
            Column("max_offer", "DOUBLE", "The greatest offer that can come, if there is one.", True),
        ),
        by_cell=False,
        since=3,
    ),
)
SAMPLES = Table(
    "samples",
    "What a segment that has cells is solved from. It is for the package's own use, and has no view.",
    (
        KEY[0],
        KEY[-1],
        Column("n", "BIGINT", "Its own n.", True),
        Column("picks", "BIGINT", "Its own picks.", True),
        Column("recipe", "VARCHAR", "All of the segment that its rows follow from."),
        Column("digest", "VARCHAR", "Of its offers.", True),
        Column("first", "VARCHAR", "The snapshot that first held those offers."),
        Column("values", "DOUBLE[]", "Its offers, ascending, if they are listed and not the problem's.", True),
        Column("weights", "DOUBLE[]", "One for each value, unless they are equally likely.", True),
        Column("steps", "BIGINT[]", "For a series, the step of each value.", True),
        Column("fitted_rate", "DOUBLE", "Its rows for each step, if the rate is fitted.", True),
    ),
    by_cell=False,
    since=3,
)
TABLES = {table.name: table for table in _TABLES}
STORED = {**TABLES, SAMPLES.name: SAMPLES}
CELL_TABLES = tuple(table.name for table in _TABLES if table.by_cell)
