-- What is the chance of ending with a candidate at least this good?
--
-- Settings: problem (best), n (100, or the only one that the problem or horizon has), k (1, or a share such
-- as 10%), picks (1), horizon (each one with outcomes), chance (0.9), segment (each one, with each of its n
-- and picks). Its sweep must have asked for `outcomes`.
-- A level is a rank or an offer. `reaches` says whether its chance is at least the one wanted.

WITH asked AS (
    SELECT coalesce(_folded(getvariable('problem')), 'best') AS _problem, getvariable('n') AS _n,
        getvariable('k')::VARCHAR AS _k, getvariable('picks')::VARCHAR AS _picks,
        getvariable('horizon')::VARCHAR AS _horizon, _segment(getvariable('segment')) AS _segment,
        try_cast(coalesce(getvariable('chance')::VARCHAR, '0.9') AS DOUBLE) AS _chance
), found AS (
    SELECT o.*, CASE WHEN p.kind = 'offers' AND NOT p.buy THEN -level ELSE level END AS place
    FROM asked JOIN problems p ON p.problem = _problem JOIN _outcomes o ON o.problem = _problem
        JOIN horizons h ON h.horizon = o.horizon
    WHERE n = _wanted(_n, segment, n, coalesce(h.only_n, p.only_n, 100)) AND k = _k(_k, n)
        AND picks = _wanted(_picks, segment, picks, coalesce(len(p.weights), 1))
        AND (_horizon IS NULL OR o.horizon = _horizon(_horizon)) AND _segment IN ('', segment)
)
-- A chance of exactly 1/2 may be stored a rounding error below it.
SELECT problem, n, k, picks, horizon, level, chance, chance >= _chance * (1 - 1e-12) AS reaches, segment
FROM asked LEFT JOIN found ON true
WHERE CASE
    WHEN NOT coalesce(_chance > 0 AND _chance <= 0.999999999, false)
        THEN error('bad input: chance must be a number above 0 and at most 0.999999999')
    WHEN n IS NULL
        THEN error('not in the tables: no outcomes of ' || _problem || ' fit these settings; add `outcomes` to its sweep, or run `stoptables solve` with --outcomes')
    ELSE true END
ORDER BY horizon ASC, segment ASC, n ASC, picks ASC, place ASC;
