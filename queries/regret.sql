-- What is lost by a rule of thumb, or by planning for the wrong horizon?
--
-- Settings, which name the cell that was planned for: problem (best), n (100), k (1, or a share such
-- as 10%), picks (1), horizon (each one compared), segment (each one, with each of its n and picks).
-- Its sweep must have asked to `compare`.

WITH asked AS (
    SELECT coalesce(_folded(getvariable('problem')), 'best') AS _problem,
        getvariable('n') AS _n, getvariable('k')::VARCHAR AS _k, _segment(getvariable('segment')) AS _segment,
        getvariable('picks')::VARCHAR AS _picks, getvariable('horizon')::VARCHAR AS _horizon
), found AS (
    SELECT c.*
    FROM asked JOIN problems p ON p.problem = _problem JOIN comparisons c ON c.problem = _problem
    WHERE n = _wanted(_n, segment, n, 100) AND k = _k(_k, n) AND picks = _wanted(_picks, segment, picks, coalesce(len(p.weights), 1))
        AND (_horizon IS NULL OR horizon = _horizon(_horizon)) AND _segment IN ('', segment)
)
SELECT problem, n, k, picks, horizon, true_horizon, true_n, policy, skip, value, regret,
    regret / nullif(abs(optimum), 0) AS regret_share, segment
FROM asked LEFT JOIN found ON true
WHERE CASE WHEN n IS NULL
    THEN error('not in the tables: no comparison for ' || _problem || ' fits these settings; add `compare` to its sweep, or run `stoptables compare`')
    ELSE true END
ORDER BY horizon ASC, segment ASC, n ASC, picks ASC, true_horizon ASC, true_n ASC, policy <> 'optimal' ASC, regret ASC, policy ASC;
