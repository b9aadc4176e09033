-- What share of n is passed over before the first pick?
--
-- Settings: problem (best), k (1, or a share such as 10%), picks (1), horizon (each one stored),
-- n (each horizon's largest; `all` for every n), segment (each one, with each of its picks).

WITH asked AS (
    SELECT coalesce(_folded(getvariable('problem')), 'best') AS _problem, getvariable('n')::VARCHAR AS _n,
        getvariable('k')::VARCHAR AS _k, getvariable('picks')::VARCHAR AS _picks,
        getvariable('horizon')::VARCHAR AS _horizon, _segment(getvariable('segment')) AS _segment
), found AS (
    SELECT s.*
    FROM asked JOIN problems p ON p.problem = _problem JOIN solutions s ON s.problem = _problem
    WHERE k = _k(_k, n) AND picks = _wanted(_picks, segment, picks, coalesce(len(p.weights), 1))
        AND (_horizon IS NULL OR horizon = _horizon(_horizon)) AND _segment IN ('', segment)
    QUALIFY _n = 'all' OR n = coalesce(_whole(_n), max(n) OVER (PARTITION BY horizon, segment))
)
SELECT problem, n, k, picks, horizon, skip, skip::DOUBLE / nullif(n, 0) AS share, value, segment
FROM asked LEFT JOIN found ON true
WHERE CASE WHEN n IS NULL
    THEN error('not in the tables: no cell of ' || _problem || ' fits these settings; the query coverage says what is stored')
    ELSE true END
ORDER BY horizon ASC, segment ASC, n ASC, picks ASC;
