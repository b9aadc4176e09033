"""What must hold of every stored cell, checked in SQL over the whole snapshot."""

from collections.abc import Iterator
from typing import Any

from duckdb import DuckDBPyConnection

from stoptables.results.schema import KEY_NAMES
from stoptables.store.manifest import Manifest

_KEY = ", ".join(KEY_NAMES)
_MOST_NAMED = 10  # cells, for each kind of fault

# Those of each problem without segments, and of each segment that may have cells.
_OPTIONS = """
    WITH _options AS (
        SELECT problem, '' AS segment, kind, cost, epsilon, fallback, decline
        FROM problems ANTI JOIN segments USING (problem)
        UNION ALL
        SELECT problem, segment, kind, s.cost, s.epsilon, s.fallback, s.decline
        FROM segments s JOIN problems USING (problem) WHERE status <> 'left_out'
    )
"""

# Each fault, with the cells that have it.
_CHECKS = {
    "its key is in solutions more than once": f"FROM solutions SELECT {_KEY} GROUP BY ALL HAVING count(*) > 1",
    "its name is not in the tables problems, segments and horizons": (
        "FROM solutions WHERE (problem, segment) NOT IN (SELECT (problem, segment) FROM _options) "
        "OR horizon NOT IN (SELECT horizon FROM horizons)"
    ),
    "a figure is missing or out of range": (
        "FROM solutions WHERE NOT coalesce(isfinite(value) AND isfinite(stop_sd) AND p_miss BETWEEN 0 AND 1 "
        "AND expected_stop >= 1 AND stop_p50 <= stop_p90 AND skip <= max_steps AND error_bound >= 0, false)"
    ),
    "its error_bound does not fit its horizon and epsilon": (
        "FROM solutions JOIN _options USING (problem, segment) JOIN horizons USING (horizon) "
        "WHERE error_bound > epsilon "
        "OR (error_bound = 0) <> (bounded OR family = 'endless' OR family = 'geometric' AND n = 1)"
    ),
    "it has policy rows but no solution": (
        f"FROM (SELECT {_KEY} FROM rules UNION SELECT {_KEY} FROM thresholds UNION SELECT {_KEY} FROM comparisons "
        f"UNION SELECT {_KEY} FROM outcomes UNION SELECT {_KEY} FROM outlook) ANTI JOIN solutions USING ({_KEY})"
    ),
    "its rules are missing, or do not start after `skip`": f"""
        FROM solutions s JOIN _options USING (problem, segment) JOIN horizons USING (horizon) LEFT JOIN (
            SELECT {_KEY}, min(t_from) FILTER (picks_left = picks) AS first, max(t_to) AS last,
                count(DISTINCT picks_left) AS states
            FROM rules GROUP BY ALL
        ) USING ({_KEY})
        WHERE kind <> 'offers' AND (coalesce(first - 1, max_steps) <> skip OR last > max_steps
            OR bounded AND fallback IS NULL AND decline = 0 AND (last, states) IS DISTINCT FROM (n, picks))
        """,
    "an outcome is stored twice, or is out of range": (
        f"FROM outcomes SELECT {_KEY} GROUP BY {_KEY}, level "
        "HAVING count(*) > 1 OR NOT coalesce(min(chance) >= 0 AND max(chance) <= picks AND isfinite(level), false)"
    ),
    "its outlook is out of range, lacks a state, or does not start with its figures": f"""
        FROM solutions s JOIN _options USING (problem, segment) JOIN (
            SELECT {_KEY}, count(*) AS found, count(DISTINCT (picks_left, t)) AS states, max(abs(value)) AS size,
                bool_and(isfinite(value) AND p_miss BETWEEN 0 AND 1 AND expected_steps >= 1) AS in_range,
                first((value, p_miss, expected_steps)) FILTER (t = 1 AND picks_left = picks) AS start
            FROM outlook GROUP BY ALL
        ) USING ({_KEY})
        WHERE NOT coalesce(in_range AND found = states AND found = picks * if(n = 0, 1, max_steps)
            AND abs(start[1] - value) <= 1e-8 * size + 1e-12 * cost + error_bound AND abs(start[2] - p_miss) <= 1e-8
            AND abs(start[3] - expected_stop) <= 1e-8 * expected_stop, false)
        """,
    "a rule is empty or out of range": (
        "FROM rules WHERE NOT (picks_left BETWEEN 1 AND picks AND t_from BETWEEN 1 AND t_to "
        "AND rank_from BETWEEN 1 AND rank_to AND rank_to <= t_from)"
    ),
    "a rule is stored twice": (
        f"FROM rules SELECT {_KEY} GROUP BY {_KEY}, picks_left, t_from, rank_from HAVING count(*) > 1"
    ),
    "it has not exactly one threshold for each picks_left and step": f"""
        FROM solutions s JOIN _options USING (problem, segment) LEFT JOIN (
            SELECT {_KEY}, count(*) AS found, count(DISTINCT (picks_left, t)) AS states, max(t) AS last,
                bool_or(isnan(threshold) OR t < 1 OR picks_left NOT BETWEEN 1 AND picks) AS wrong
            FROM thresholds GROUP BY ALL
        ) USING ({_KEY})
        WHERE (kind = 'offers' OR found > 0)
            AND (found, states, last, wrong) IS DISTINCT FROM (picks * max_steps, found, max_steps, false)
        """,
}


def structural_faults(connection: DuckDBPyConnection, manifest: Manifest) -> Iterator[tuple[tuple[Any, ...], str]]:
    """Each fault with its cell's key, in which n, k and picks are None for a whole partition."""
    for fault, cells in _CHECKS.items():
        found = connection.execute(f"{_OPTIONS} SELECT DISTINCT {_KEY} FROM ({cells}) ORDER BY ALL LIMIT {_MOST_NAMED}")
        yield from ((key, fault) for key in found.fetchall())
    counted = connection.execute("SELECT problem, horizon, count(*) FROM solutions GROUP BY ALL").fetchall()
    held = {(problem, horizon): count for problem, horizon, count in counted}
    for p in manifest.partitions:
        if (count := held.get((p.problem, p.horizon), 0)) != p.cells:
            yield (p.problem, None, None, None, p.horizon, ""), f"it has {count:,} solutions, not {p.cells:,}"


def origin_faults(connection: DuckDBPyConnection, manifest: Manifest) -> Iterator[str]:
    """What is wrong with the table `snapshot`, by which an export is traced."""
    rows = connection.execute(f"SELECT {', '.join(manifest.origin)} FROM snapshot").fetchall()
    if rows != [tuple(manifest.origin.values())]:
        yield "does not say what the manifest does"
