-- What is the optimal policy for a cell, and what does it do now? Read views.sql first.
--
--     FROM solution('top_k', 100, k := 5);            -- also picks :=, horizon :=, segment :=
--     FROM policy('best', 100, horizon := 'uniform');
--     FROM decide('top_k', 100, 60, 2, k := 5);       -- step 60, relative rank or offer 2
--     FROM decide_all('my_table');
--
-- Names that start with _ are private. Each macro gives its arguments new names in a first step, as a
-- bare `problem = problem` would compare a column with itself.
-- Every ORDER BY gives its direction and no whole numbers are divided with /, as settings change both.
-- An exported database holds these macros, so they use only what every DuckDB from 1.2 on has: a list
-- comprehension, say, in place of either way to write a lambda.

-- Text such as '$2,000' or '10k' in plain digits. Other text is left as it is.
CREATE OR REPLACE MACRO _undressed(given) AS CASE
    WHEN regexp_full_match(given, ' *[+-]?[$£€¥₹]?([1-9]\d{0,2}(,\d{3})+|\d+)(\.\d+)?[kKM]? *')
    THEN replace(replace(translate(given, 'K$£€¥₹,', 'k'), 'k', 'e3'), 'M', 'e6') ELSE given END;

-- A number, or text that Python would read as one: any space may stand around it, and _ between digits.
-- The single-precision 0.7 goes through text too, as widening it would put it below the offer 0.7. So does
-- a DECIMAL, which DuckDB 1.2 can cast to the wrong double.
CREATE OR REPLACE MACRO _number(x) AS CASE WHEN split_part(typeof(x), '(', 1) IN ('FLOAT', 'VARCHAR', 'DECIMAL')
    THEN try_cast(replace(regexp_replace(regexp_replace(_undressed(x::VARCHAR), '[\x85\pZ]', ' ', 'g'), '(^|\D)_|_(\D|$)|\+-', '?'), '_', '') AS DOUBLE)
    ELSE try_cast(x AS DOUBLE) END;

CREATE OR REPLACE MACRO _trimmed(given) AS regexp_replace(given::VARCHAR, '^[\s\v\x1c-\x1f\x85\pZ]+|[\s\v\x1c-\x1f\x85\pZ]+$', '', 'g');

-- A name as it is stored: 'Top-K' is 'top_k'.
CREATE OR REPLACE MACRO _folded(given) AS regexp_replace(lower(_trimmed(given)), '[\s\v\x1c-\x1f\x85\pZ-]+', '_', 'g');

-- A segment's name is trimmed and never folded, whatever the default collation. A number has no zeros after its point.
CREATE OR REPLACE MACRO _segment(given) AS coalesce(CASE WHEN split_part(typeof(given), '(', 1) IN ('FLOAT', 'DOUBLE', 'DECIMAL')
    THEN coalesce(CASE WHEN contains(given::VARCHAR, 'e+') THEN try_cast(given::VARCHAR AS HUGEINT)::VARCHAR END,
        regexp_replace(given::VARCHAR, '(\.\d*[1-9])0+$|\.0+$', '\1'))
    ELSE _trimmed(given) END, '') COLLATE C;

-- A cast alone would round 100.5 to a stored neighbour, and in the text '1.000' the point could be a thousands
-- mark. No cell has -1. Here and below, a list of one item gives a name to a value that is used more than once.
CREATE OR REPLACE MACRO _whole(x) AS CASE WHEN x IS NULL THEN NULL
    WHEN typeof(x) = 'BOOLEAN' OR (typeof(x) = 'VARCHAR' AND regexp_full_match(_trimmed(x), '[1-9]\d{0,2}(\.\d{3})+')) THEN -1
    ELSE [coalesce(try_cast(CASE WHEN _x = floor(_x) THEN _x END AS BIGINT), -1) FOR _x IN [_number(x)]][1] END;

-- The number before a percent sign, if there is one.
CREATE OR REPLACE MACRO _percent(given) AS _number(regexp_replace(given::VARCHAR, '^[\s\v\x1c-\x1f\x85\pZ]*(.*)%[\s\v\x1c-\x1f\x85\pZ]*$', '\1', 's'));

-- Moving the exponent gives the double that the digits would, which dividing does not.
CREATE OR REPLACE MACRO _hundredth(x) AS [
    try_cast(_digits[1] || 'e' || (coalesce(_digits[2]::INTEGER, 0) - 2) AS DOUBLE) FOR _digits IN [string_split(x::VARCHAR, 'e')]
][1];

-- k may be a share of n, such as '10%', to 6 places.
CREATE OR REPLACE MACRO _k(given, n) AS CASE WHEN contains(given::VARCHAR, '%') THEN [
    CASE WHEN _p BETWEEN 1e-6 AND 100 AND round(_p * 1e6) / 1e6 = _p
        THEN greatest(1, n * try_cast(_p * 1e6 AS INTEGER)::HUGEINT // 100000000)::BIGINT ELSE -1 END
    FOR _p IN [_percent(given)]
][1] ELSE coalesce(_whole(given), 1) END;

-- What the macros need of the two small tables, held in memory so that a lookup opens fewer files.
CREATE OR REPLACE TABLE _problems AS
    SELECT problem AS _name, kind = 'offers' AS _offers, buy AS _buy, weights AS _weights, only_n AS _n FROM problems;
CREATE OR REPLACE TABLE _horizons AS SELECT horizon AS _name, only_n AS _n FROM horizons;

-- The least and the greatest offer of each problem, at each step if it has a distribution for each.
-- A series has no range.
CREATE OR REPLACE TABLE _ranges AS
    SELECT _name, _step, _steps,
        CASE WHEN _law.family IN ('exponential', 'lognormal') THEN 0 ELSE _ends[1] END AS _least, _ends[-1] AS _greatest
    FROM (
        SELECT *, CASE WHEN _law.family IN ('uniform', 'integers') THEN _law.parameters ELSE _law.values END AS _ends
        FROM (
            SELECT _name, unnest(_laws) AS _law, generate_subscripts(_laws, 1) AS _step, len(_laws) AS _steps
            FROM (
                SELECT problem AS _name,
                    json_transform(definition, '{"offers": [{"family": "VARCHAR", "parameters": ["DOUBLE"], "values": ["DOUBLE"]}]}').offers AS _laws
                FROM problems WHERE persistence IS NULL
            )
        )
    );

-- Each horizon family's parameter: its name, the value that may be left out, and whether it is a chance. The tables
-- do not store these, so the Python package gives them. Without it, a family that is not here takes any name.
CREATE OR REPLACE TABLE _parameters AS SELECT json_transform(
    coalesce(
        getvariable('stoptables_parameters'),
        '{"uniform": {"name": "low", "usual": 1}, "binomial": {"name": "p", "chance": true}, "power_hazard": {"name": "alpha"}, "negative_binomial": {"name": "r"}}'
    ),
    '"MAP(VARCHAR, STRUCT(name VARCHAR, usual DOUBLE, chance BOOLEAN))"'
) AS _by_family;

-- The stored spelling of a horizon: 'Binomial(p=8e-1)' is 'binomial(0.8)'. Text that spells none is left as it is.
CREATE OR REPLACE MACRO _horizon(given) AS [
    CASE WHEN _s.family = '' OR NOT _s.fits THEN _s.text
        WHEN _s.bare OR _s.value = _s.usual THEN _s.family
        ELSE coalesce(_s.family || '(' || regexp_replace(_s.value::VARCHAR, '\.0$', '') || ')', _s.text) END
    FOR _s IN [{
        'text': _h.text, 'family': _h.family, 'bare': _h.call.value = '', 'usual': _h.parameter.usual,
        'fits': _h.call.name IN ('', coalesce(_h.parameter.name, _h.call.name))
            AND (coalesce(_h.parameter.chance, false) OR NOT contains(_h.call.value, '%')),
        'value': CASE WHEN contains(_h.call.value, '%') THEN _hundredth(_h.number) ELSE _h.number END
    }
    FOR _h IN [{
        'text': _g.text, 'call': _g.call, 'family': translate(_g.call.family, ' -', '__'), 'number': _percent(_g.call.value),
        -- DuckDB 1.2 can crash on the NULL that a map gives for a key that it lacks.
        'parameter': coalesce(_g.parameters[translate(_g.call.family, ' -', '__')], {'name': NULL::VARCHAR, 'usual': NULL::DOUBLE, 'chance': false})
    }
    FOR _g IN [{
        'text': given::VARCHAR,
        'parameters': (SELECT _by_family FROM _parameters),
        'call': regexp_extract(
            lower(coalesce(given::VARCHAR, 'fixed')),
            replace('^[\s\v]*(\w+(?:[ -][a-z]\w*)*)[\s\v]*(?:\((?:~|(?:~(\w*)~=)?([^=,]+))\))?[\s\v]*$', '~', '[\s\v\x1c-\x1f\x85\pZ]*'),  -- ~ is any space
            ['family', 'name', 'value']
        )
    }]]]
][1];

-- The macros read these, which a WITH clause of the caller's cannot hide.
CREATE OR REPLACE VIEW _solutions AS FROM solutions;
CREATE OR REPLACE VIEW _rules AS FROM rules;
CREATE OR REPLACE VIEW _thresholds AS FROM thresholds;

-- The value that a group of rows has, if it has only one.
CREATE OR REPLACE MACRO _only(x) AS CASE WHEN min(x) = max(x) THEN min(x) END;

CREATE OR REPLACE MACRO _has_segments(name) AS EXISTS (FROM _segments _g WHERE _g.problem = name AND _g.segment <> '');

-- For the ready queries: the options of each problem, and of each segment.
CREATE OR REPLACE VIEW _options AS
    SELECT problem, kind, miss, buy, weights, cost, fallback, discount, decline, '' AS segment FROM problems
    UNION ALL
    SELECT p.problem, p.kind, p.miss, p.buy, p.weights, g.cost, g.fallback, g.discount, g.decline, g.segment
    FROM problems p JOIN _segments g ON g.problem = p.problem AND g.segment <> '';

-- The n or the picks that a ready query is to show. If none is given, a segment shows each one that it has.
CREATE OR REPLACE MACRO _wanted(given, segment, own, usual) AS coalesce(_whole(given), CASE WHEN segment <> '' THEN own END, usual);

-- Why no stored cell has this key. `known` says whether its segment has any cell under its horizon.
CREATE OR REPLACE MACRO _not_found(problem, n, k, picks, horizon, segment, segmented, known) AS CASE
    WHEN segmented AND segment = '' THEN concat('bad input: ', problem, ' has segments, so name one; the table segments lists them')
    WHEN known AND n IS NULL THEN concat('bad input: n is needed, as the segment ''', segment, ''' of ', problem, ' has several')
    ELSE concat(
        replace(
            concat('not in the tables: ', problem, ' with n=', coalesce(n::VARCHAR, 'NULL'), ', k=', k, ', picks=', picks, ', horizon=', horizon),
            '=-1,', '=(no whole number),'
        ),
        ', segment=''' || nullif(segment, '') || ''''
    ) END;

-- One cell's row of solutions, with its problem's options; an error if it is not stored.
CREATE OR REPLACE MACRO _cell(problem, n, k, picks, horizon, segment) AS TABLE
    WITH _spelled AS (
        SELECT _folded(problem) AS _problem, _whole(n) AS _n, k AS _k, _whole(picks) AS _picks,
            _horizon(horizon::VARCHAR) AS _horizon, _segment(segment) AS _segment
    ), _sizes AS (
        -- No segment is named ' '. With NULL in its place, DuckDB would start to read every file.
        SELECT _only(s.n) AS _n, _only(s.picks) AS _picks, count(*) > 0 AS _known
        FROM _spelled g JOIN _solutions s ON s.problem = g._problem AND s.horizon = g._horizon AND s.segment = coalesce(nullif(g._segment, ''), ' ')
    )
    SELECT s.*, asked._offers, asked._buy, asked._weights, asked._segment
    FROM (
        SELECT given._problem, given._horizon, given._segment, p._offers, p._buy, p._weights, z._known,
            coalesce(given._n, h._n, p._n, z._n) AS _size, _k(given._k, _size) AS _rank,
            coalesce(given._picks, z._picks, len(p._weights), 1) AS _count
        FROM _spelled given CROSS JOIN _sizes z
        LEFT JOIN _problems p ON p._name = given._problem
        LEFT JOIN _horizons h ON h._name = given._horizon
    ) asked
    LEFT JOIN _solutions s ON s.problem = asked._problem AND s.horizon = asked._horizon AND s.segment = asked._segment
        AND s.n = asked._size AND s.k = asked._rank AND s.picks = asked._count
    WHERE CASE WHEN s.n IS NULL THEN error(_not_found(
        asked._problem, asked._size, asked._rank, asked._count, asked._horizon, asked._segment, _has_segments(asked._problem), asked._known
    )) ELSE true END
    LIMIT 1;  -- tells the planner to find this row first, and then to open only its files

CREATE OR REPLACE MACRO solution(problem, n, k := NULL, picks := NULL, horizon := NULL, segment := NULL) AS TABLE
    SELECT * EXCLUDE (_offers, _buy, _weights, _segment) FROM _cell(problem, n, k, picks, horizon, segment);

-- A rank problem's rules. For offers, a row for each step with its threshold, and no ranks.
CREATE OR REPLACE MACRO policy(problem, n, k := NULL, picks := NULL, horizon := NULL, segment := NULL) AS TABLE
    WITH _asked AS (FROM _cell(problem, n, k, picks, horizon, segment))
    SELECT r.problem, r.n, r.k, r.picks, r.horizon, r.picks_left, r.t_from, r.t_to, r.rank_from, r.rank_to, NULL::DOUBLE AS threshold, r.segment
    FROM _asked c JOIN _rules r
        ON r.problem = c.problem AND r.horizon = c.horizon AND r.segment = c._segment AND r.n = c.n AND r.k = c.k AND r.picks = c.picks
    UNION ALL
    SELECT x.problem, x.n, x.k, x.picks, x.horizon, x.picks_left, x.t, x.t, NULL, NULL, x.threshold, x.segment
    FROM _asked c JOIN _thresholds x
        ON x.problem = c.problem AND x.horizon = c.horizon AND x.segment = c._segment AND x.n = c.n AND x.k = c.k AND x.picks = c.picks
    WHERE c._offers
    ORDER BY 6 ASC, 7 ASC, 8 ASC, 9 ASC;

-- Why a stored cell cannot decide this; NULL if it can. An endless cell has n = 0, and the same thresholds at every step.
CREATE OR REPLACE MACRO _undecidable(offers, n, picks, max_steps, t, observed, picks_left) AS CASE
    WHEN t IS NULL OR t < 1 THEN 'bad input: t must be a whole number from 1 up'
    WHEN picks_left NOT BETWEEN 1 AND picks THEN 'bad input: picks_left must be a whole number from 1 to ' || picks
    WHEN t > max_steps AND n > 0 THEN 'not in the tables: step ' || t || ' is past the last step covered, ' || max_steps
    WHEN offers AND NOT coalesce(isfinite(observed), false) THEN 'bad input: an offer must be a finite number'
    WHEN NOT offers AND NOT coalesce(observed BETWEEN 1 AND t AND observed = floor(observed), false)
        THEN 'bad input: the relative rank at step ' || t || ' must be a whole number from 1 to ' || t
END;

CREATE OR REPLACE MACRO _beats(offer, threshold, buy) AS CASE WHEN buy THEN offer < threshold ELSE offer > threshold END;

-- Whether an offer is outside the range of its step's distribution; false for a rank. A segment has a range of
-- its own, unless its problem has one for each step.
CREATE OR REPLACE MACRO _outside(name, part, t, offer) AS CASE
    WHEN part = '' OR name IN (SELECT _name FROM _ranges WHERE _step = 2)
    THEN EXISTS (FROM _ranges WHERE _name = name AND _step = least(t, _steps) AND (offer < _least OR offer > _greatest))
    ELSE EXISTS (FROM _segments _g WHERE _g.problem = name AND _g.segment = part AND _g.persistence IS NULL AND (offer < _g.min_offer OR offer > _g.max_offer)) END;

-- With weights, an accepted offer takes the slot-th largest free weight. That `weight` is known here
-- only while every slot is free.
CREATE OR REPLACE MACRO decide(
    problem, n, t, observed, k := NULL, picks := NULL, horizon := NULL, picks_left := NULL, segment := NULL
) AS TABLE
    WITH _asked AS (
        SELECT c.*, given._t, given._observed, coalesce(given._left, c.picks) AS _free
        FROM (SELECT _whole(t) AS _t, _number(observed) AS _observed, _whole(picks_left) AS _left) given,
            _cell(problem, n, k, picks, horizon, segment) c
    ), _verdicts AS (
        SELECT r.picks_left AS _slot, NULL::DOUBLE AS _threshold, true AS _accept
        FROM _asked c JOIN _rules r
            ON r.problem = c.problem AND r.horizon = c.horizon AND r.segment = c._segment AND r.n = c.n AND r.k = c.k AND r.picks = c.picks
            AND r.picks_left = c._free AND c._t BETWEEN r.t_from AND r.t_to AND c._observed BETWEEN r.rank_from AND r.rank_to
        UNION ALL
        SELECT x.picks_left, CASE WHEN x.picks_left = c._free THEN x.threshold END, _beats(c._observed, x.threshold, c._buy)
        FROM _asked c JOIN _thresholds x
            ON x.problem = c.problem AND x.horizon = c.horizon AND x.segment = c._segment AND x.n = c.n AND x.k = c.k AND x.picks = c.picks
            AND x.t = least(c._t, c.max_steps)
        WHERE c._offers AND x.picks_left <= c._free AND (x.picks_left = c._free OR c._weights IS NOT NULL)
    )
    SELECT c.problem, c.n, c.k, c.picks, c.horizon, c._t AS t, c._observed AS observed, c._free AS picks_left,
        v._slot IS NOT NULL AS accept, v._threshold AS threshold,
        CASE WHEN c._weights IS NOT NULL THEN v._slot END AS slot,
        CASE WHEN c._free = c.picks THEN c._weights[v._slot] END AS weight,
        _outside(c.problem, c._segment, c._t, c._observed) AS outside, c.segment
    FROM _asked c, (SELECT min(_slot) FILTER (_accept) AS _slot, max(_threshold) AS _threshold FROM _verdicts) v
    WHERE coalesce(error(_undecidable(c._offers, c.n, c.picks, c.max_steps, c._t, c._observed, c._free)), true);

-- The Python package puts this in the place of a call that it has answered itself. The call's arguments stay, as
-- they may be parameters of the statement.
CREATE OR REPLACE MACRO _answered(
    _rows, problem, n, t := NULL, observed := NULL, k := NULL, picks := NULL, horizon := NULL, picks_left := NULL, segment := NULL
) AS TABLE FROM query(_rows);

-- The rows of a table or view, in order, with accept, slot and reason. The table has problem, t and
-- observed; n, k, picks, horizon and picks_left take their defaults where they are absent or NULL.
-- A column segment is read only in the rows of a problem that has segments.
CREATE OR REPLACE MACRO decide_all(source) AS TABLE
    WITH _given AS MATERIALIZED (
        SELECT *, row_number() OVER () AS "stoptables row" FROM query_table(source)
    ), _segmented AS (  -- MATERIALIZED and empty, it would leave DuckDB 1.2 with no rows at all
        SELECT _problem FROM (SELECT DISTINCT problem::VARCHAR AS _problem FROM _given) WHERE _has_segments(_folded(_problem))
    ), _filled AS (
        -- The outer NULLs stand in for whichever columns the table lacks.
        SELECT _full.* REPLACE (CASE WHEN _full._problem IN (FROM _segmented) THEN _segment(_full._segment) ELSE '' END AS _segment)
        FROM (SELECT NULL AS n, NULL AS k, NULL AS picks, NULL AS horizon, NULL AS picks_left, NULL AS segment) _absent, (
            SELECT "stoptables row" AS _row, problem::VARCHAR AS _problem, n AS _n, k AS _k, picks AS _picks, horizon::VARCHAR AS _horizon,
                segment AS _segment, _whole(t) AS _t, _number(observed) AS _observed, _whole(picks_left) AS _left
            FROM _given
        ) _full
    ), _spelled AS MATERIALIZED (
        SELECT row_number() OVER () AS _key, *, _folded(_problem) AS _named, _horizon(_horizon) AS _spelled,
            _problem IN (FROM _segmented) AS _segmented
        FROM (SELECT _problem, _n, _k, _picks, _horizon, _segment, count(*) AS _rows FROM _filled GROUP BY ALL)
    ), _sizes AS (
        SELECT g._key, _only(s.n) AS _n, _only(s.picks) AS _picks
        FROM _spelled g JOIN _solutions s ON s.problem = g._named AND s.horizon = g._spelled AND s.segment = g._segment
        WHERE g._segment <> ''
        GROUP BY g._key
    ), _keys AS MATERIALIZED (
        SELECT given.*, p._offers, p._buy, p._weights IS NOT NULL AS _slots, z._key IS NOT NULL AS _known,
            coalesce(_whole(given._n), h._n, p._n, z._n) AS _size,
            _k(given._k, _size) AS _rank, coalesce(_whole(given._picks), z._picks, len(p._weights), 1) AS _count
        FROM _spelled given
        LEFT JOIN _sizes z ON z._key = given._key
        LEFT JOIN _problems p ON p._name = given._named
        LEFT JOIN _horizons h ON h._name = given._spelled
    ), _cells AS MATERIALIZED (
        -- Steps fall into about as many buckets as the cell has rows to decide. A row then meets only
        -- the rules of its own bucket, however long the policy is.
        SELECT c.*, s.max_steps AS _last, 1 + s.max_steps * s.picks // c._rows AS _width
        FROM _keys c LEFT JOIN _solutions s
            ON s.problem = c._named AND s.horizon = c._spelled AND s.segment = c._segment AND s.n = c._size AND s.k = c._rank AND s.picks = c._count
    ), _asked AS MATERIALIZED (
        SELECT q._row, c._key, q._t, q._observed, coalesce(q._left, c._count) AS _free, q._t // c._width AS _bucket,
            least(q._t, c._last) AS _step, c._offers, c._buy, c._slots,
            CASE WHEN c._last IS NULL THEN _not_found(c._named, c._size, c._rank, c._count, c._spelled, c._segment, c._segmented, c._known)
                ELSE _undecidable(c._offers, c._size, c._count, c._last, q._t, q._observed, _free) END AS _reason
        FROM _filled q JOIN _cells c ON q._problem IS NOT DISTINCT FROM c._problem AND q._n IS NOT DISTINCT FROM c._n
            AND q._k IS NOT DISTINCT FROM c._k AND q._picks IS NOT DISTINCT FROM c._picks
            AND q._horizon IS NOT DISTINCT FROM c._horizon AND q._segment = c._segment
    ), _cell_rules AS (
        SELECT c._key, r.picks_left, r.t_from, r.t_to, r.rank_from, r.rank_to,
            unnest(generate_series(r.t_from // c._width, r.t_to // c._width)) AS _bucket
        FROM _cells c JOIN _rules r
            ON r.problem = c._named AND r.horizon = c._spelled AND r.segment = c._segment AND r.n = c._size AND r.k = c._rank AND r.picks = c._count
    ), _cell_thresholds AS (
        SELECT c._key, x.picks_left, x.t, x.threshold
        FROM _cells c JOIN _thresholds x
            ON x.problem = c._named AND x.horizon = c._spelled AND x.segment = c._segment AND x.n = c._size AND x.k = c._rank AND x.picks = c._count
        WHERE c._offers
    ), _accepted AS (
        SELECT q._row, 0 AS _slot
        FROM _asked q JOIN _cell_rules r ON r._key = q._key AND r.picks_left = q._free AND r._bucket = q._bucket
        WHERE q._t BETWEEN r.t_from AND r.t_to AND q._observed BETWEEN r.rank_from AND r.rank_to
        UNION ALL
        SELECT q._row, min(x.picks_left)
        FROM (
            SELECT *, unnest(generate_series(CASE WHEN _slots THEN 1 ELSE _free END, _free)) AS _place
            FROM _asked WHERE _offers AND _reason IS NULL
        ) q JOIN _cell_thresholds x ON x._key = q._key AND x.t = q._step AND x.picks_left = q._place
        WHERE _beats(q._observed, x.threshold, q._buy)
        GROUP BY q._row
    )
    -- EXCLUDE needs its columns to be there, so the union adds any that the table lacks.
    SELECT g.* EXCLUDE (accept, slot, reason, "stoptables row"), d._accept AS accept, d._slot AS slot, d._reason AS reason
    FROM (FROM _given UNION ALL BY NAME SELECT NULL AS accept, NULL AS slot, NULL AS reason WHERE false) g JOIN (
        SELECT q._row, CASE WHEN q._reason IS NULL THEN a._row IS NOT NULL END, CASE WHEN q._slots THEN a._slot END, q._reason
        FROM _asked q LEFT JOIN _accepted a ON a._row = q._row
    ) d(_row, _accept, _slot, _reason) ON d._row = g."stoptables row"
    ORDER BY d._row ASC;
