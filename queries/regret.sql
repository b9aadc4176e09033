-- What is lost by a rule of thumb, or by planning for the wrong horizon?
--
-- Settings, which name the cell that was planned for: problem (best), n (100), k (1, or a share such
-- as 10%), picks (1), horizon (each one compared). Its sweep must have asked to `compare`.

WITH asked AS (
    SELECT coalesce(_folded(getvariable('problem')), 'best') AS _problem,
        coalesce(_whole(getvariable('n')), 100) AS _n, getvariable('k')::VARCHAR AS _k,
        getvariable('picks')::VARCHAR AS _picks, getvariable('horizon')::VARCHAR AS _horizon
), found AS (
    SELECT c.*
    FROM asked JOIN problems p ON p.problem = _problem JOIN comparisons c ON c.problem = _problem
    WHERE n = _n AND k = _k(_k, n) AND picks = coalesce(_whole(_picks), len(p.weights), 1)
        AND (_horizon IS NULL OR horizon = _horizon(_horizon))
)
SELECT problem, n, k, picks, horizon, true_horizon, true_n, policy, skip, value, regret,
    regret / nullif(abs(optimum), 0) AS regret_share
FROM asked LEFT JOIN found ON true
WHERE CASE WHEN n IS NULL
    THEN error('not in the tables: no comparison for ' || _problem || ' fits these settings; add `compare` to its sweep, or run `stoptables compare`')
    ELSE true END
ORDER BY horizon ASC, true_horizon ASC, true_n ASC, policy <> 'optimal' ASC, regret ASC, policy ASC;
