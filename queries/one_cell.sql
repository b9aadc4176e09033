-- What do solution, policy and decide give, when the cell's files are known before the query is planned?
--
-- The macros of macros.sql take any expression, so DuckDB plans each call over every file of the tables. The
-- Python package sends a call whose arguments are constants here instead (serve/shortcuts.py). It has made sure
-- that the cell is stored and that the state is one of its own, so nothing here checks or raises.
--
-- `_unused` carries the call's parameters, which have to stay in the statement.

-- A row for each part of a partition, with what its problem and horizon give to a key that leaves something out.
CREATE OR REPLACE TABLE _parts AS
    SELECT part.* EXCLUDE (paths), [getvariable('stoptables_root') || '/' || path FOR path IN part.paths] AS files,
        coalesce(h._n, p._n) AS usual_n, coalesce(len(p._weights), 1) AS usual_picks, p._offers AS offers
    FROM (
        SELECT unnest(json_transform(
            getvariable('stoptables_given'),
            '[{"problem": "VARCHAR", "horizon": "VARCHAR", "n_from": "BIGINT", "n_to": "BIGINT", "paths": ["VARCHAR"]}]'
        ), max_depth := 2)
    ) part
    JOIN _problems p ON p._name = part.problem JOIN _horizons h ON h._name = part.horizon;

CREATE OR REPLACE MACRO _one_cell(_files, _problem, _size, _rank, _count, _horizon, _unused) AS TABLE
    SELECT _problem AS problem, n, k, picks, _horizon AS horizon, * EXCLUDE (n, k, picks)
    FROM read_parquet(_files, hive_partitioning = false)
    WHERE n = _size AND k = _rank AND picks = _count;

CREATE OR REPLACE MACRO _one_rank_policy(_files, _problem, _size, _rank, _count, _horizon, _unused) AS TABLE
    SELECT *, NULL::DOUBLE AS threshold
    FROM _one_cell(_files, _problem, _size, _rank, _count, _horizon, NULL)
    ORDER BY picks_left ASC, t_from ASC, t_to ASC, rank_from ASC;

CREATE OR REPLACE MACRO _one_offer_policy(_files, _problem, _size, _rank, _count, _horizon, _unused) AS TABLE
    SELECT problem, n, k, picks, horizon, picks_left, t AS t_from, t AS t_to,
        NULL::BIGINT AS rank_from, NULL::BIGINT AS rank_to, threshold
    FROM _one_cell(_files, _problem, _size, _rank, _count, _horizon, NULL)
    ORDER BY picks_left ASC, t ASC;

CREATE OR REPLACE MACRO _one_rank_decision(_files, _problem, _size, _rank, _count, _horizon, _t, _observed, _free, _unused) AS TABLE
    SELECT _problem AS problem, _size::BIGINT AS n, _rank::BIGINT AS k, _count::BIGINT AS picks, _horizon AS horizon,
        _t::BIGINT AS t, _observed::DOUBLE AS observed, _free::BIGINT AS picks_left,
        count(*) > 0 AS accept, NULL::DOUBLE AS threshold, NULL::BIGINT AS slot, NULL::DOUBLE AS weight, false AS outside
    FROM read_parquet(_files, hive_partitioning = false) r
    WHERE r.n = _size AND r.k = _rank AND r.picks = _count AND r.picks_left = _free
        AND _t BETWEEN r.t_from AND r.t_to AND _observed BETWEEN r.rank_from AND r.rank_to;

CREATE OR REPLACE MACRO _one_offer_decision(_files, _problem, _size, _rank, _count, _horizon, _t, _observed, _free, _unused) AS TABLE
    SELECT _problem AS problem, _size::BIGINT AS n, _rank::BIGINT AS k, _count::BIGINT AS picks, _horizon AS horizon,
        _t::BIGINT AS t, _observed::DOUBLE AS observed, _free::BIGINT AS picks_left,
        _slot IS NOT NULL AS accept, _threshold AS threshold,
        CASE WHEN _weights IS NOT NULL THEN _slot END AS slot, CASE WHEN _free = _count THEN _weights[_slot] END AS weight,
        _outside(_problem, _t, _observed::DOUBLE) AS outside
    FROM (
        SELECT min(x.picks_left) FILTER (_beats(_observed::DOUBLE, x.threshold, p._buy) AND (x.picks_left = _free OR p._weights IS NOT NULL)) AS _slot,
            max(x.threshold) FILTER (x.picks_left = _free) AS _threshold, first(p._weights) AS _weights
        FROM read_parquet(_files, hive_partitioning = false) x, _problems p
        WHERE p._name = _problem AND x.n = _size AND x.k = _rank AND x.picks = _count AND x.t = _t AND x.picks_left <= _free
    );
