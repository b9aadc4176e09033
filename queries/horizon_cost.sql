-- What does an uncertain horizon cost, against a fixed one with the same n?
--
-- Settings: problem (best), n (100), k (1, or a share such as 10%), picks (1),
-- segment (each one, with each of its n and picks).
-- `loss` is positive where the horizon is worse, also for problems that minimise. It can be negative:
-- the same n is not the same mean length, and a good rank is easier to get among fewer candidates.

WITH asked AS (
    SELECT coalesce(_folded(getvariable('problem')), 'best') AS _problem,
        getvariable('n') AS _n, getvariable('k')::VARCHAR AS _k,
        getvariable('picks')::VARCHAR AS _picks, _segment(getvariable('segment')) AS _segment
), cells AS (
    SELECT s.*, max(value) FILTER (horizon = 'fixed') OVER (PARTITION BY segment, n, k, picks) AS fixed_value,
        CASE WHEN p.buy OR p.kind IN ('expected_rank', 'squared_rank', 'rising_rank')
            THEN value - fixed_value ELSE fixed_value - value END AS loss
    FROM asked JOIN problems p ON p.problem = _problem JOIN solutions s ON s.problem = _problem
    WHERE n = _wanted(_n, segment, n, 100) AND k = _k(_k, n) AND picks = _wanted(_picks, segment, picks, coalesce(len(p.weights), 1))
        AND _segment IN ('', segment)
)
SELECT problem, n, k, picks, horizon, value, fixed_value, loss, loss / nullif(abs(fixed_value), 0) AS loss_share, segment
FROM asked LEFT JOIN cells ON horizon <> 'fixed' AND fixed_value IS NOT NULL
WHERE CASE WHEN fixed_value IS NULL
    THEN error('not in the tables: ' || _problem || ' with these settings needs a cell under the fixed horizon and one under another; the query coverage says what is stored')
    ELSE true END
ORDER BY segment ASC, n ASC, picks ASC, loss DESC, horizon ASC;
