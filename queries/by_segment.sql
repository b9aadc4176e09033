-- What is each segment's first threshold and value, and how many rows do they rest on?
--
-- Settings: problem (each one with segments).
-- A row for each cell, led by its `by` columns. The threshold is that of step 1 with all picks left. A segment
-- that was left out has one row, with no cell.

-- The `by` columns, as SQL. One that has the name of a column of ours gets by_ before it.
SET VARIABLE stoptables_by = (
    SELECT coalesce(string_agg(
        format('keys[{}] AS "{}", ', '''' || replace(name, '''', '''''') || '''', replace(prefix || name, '"', '""')),
        '' ORDER BY place ASC, name ASC
    ), '')
    FROM (
        SELECT name, min(place) AS place, CASE WHEN lower(name) IN (
            'problem', 'n', 'k', 'picks', 'horizon', 'threshold', 'value', 'rows', 'status', 'segment'
        ) THEN 'by_' ELSE '' END AS prefix
        FROM (
            SELECT unnest(names) AS name, generate_subscripts(names, 1) AS place
            FROM (SELECT DISTINCT json_keys(keys) AS names FROM _segments WHERE problem = coalesce(_folded(getvariable('problem')), problem))
        )
        GROUP BY name
    )
);

WITH found AS (
    SELECT problem, json_transform(g.keys, '"MAP(VARCHAR, VARCHAR)"') AS keys, n, k, picks, horizon, threshold, value, rows, status, segment
    FROM _segments g LEFT JOIN solutions USING (problem, segment)
        LEFT JOIN (FROM thresholds WHERE t = 1 AND picks_left = picks) USING (problem, segment, horizon, n, k, picks)
    WHERE problem = coalesce(_folded(getvariable('problem')), problem)
), checked AS (
    FROM (SELECT 1) one LEFT JOIN found ON true
    WHERE CASE WHEN problem IS NULL
        THEN error('not in the tables: no segments fit these settings; the query coverage says what is stored')
        ELSE true END
)
FROM query('SELECT problem, ' || getvariable('stoptables_by') || 'n, k, picks, horizon, threshold, value, rows, status, segment FROM checked')
ORDER BY problem ASC, segment ASC, horizon ASC, n ASC, k ASC, picks ASC;
