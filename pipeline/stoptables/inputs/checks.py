"""The checks that a problem's segments must pass before they are published, as a grid gives them."""

from dataclasses import dataclass

from stoptables.model.errors import InputError, quote, unknown, within
from stoptables.model.notation import check_table, fold_name, parse_chance, parse_whole

USUAL_MIN_ROWS = 10
_ON_FAIL = ("keep", "stop", "warn")


@dataclass(frozen=True)
class Checks:
    min_rows: int
    max_move: float | None
    move_is_share: bool  # of the mean size of the published offers; otherwise `max_move` is in their unit
    on_fail: str

    @property
    def fewest_rows(self) -> int:
        """With which a segment's new offers are published."""
        return 1 if self.on_fail == "warn" else self.min_rows


def read_checks(given: object, *, grouped: bool) -> Checks:
    with within("checks"):
        table = check_table("checks", given, ("min_rows", "max_move", "on_fail"))
        rows = table.get("min_rows", USUAL_MIN_ROWS if grouped else 1)
        min_rows = 1 if type(rows) is int and rows == 0 else parse_whole("min_rows", rows)  # no rows give no policy
        move = parse_chance("max_move", table["max_move"]) if "max_move" in table else None
        if move is not None and move < 0:
            raise InputError(f"max_move cannot be negative, not {quote(table['max_move'])}")
        if (on_fail := fold_name(table.get("on_fail", "keep"))) not in _ON_FAIL:
            raise unknown("on_fail", on_fail, _ON_FAIL)
        return Checks(min_rows, move, "%" in str(table.get("max_move")), str(on_fail))
