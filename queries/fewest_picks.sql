-- How few picks catch the best with a wanted chance?
--
-- Settings: chance (0.9), n (100), horizon (each one stored), problem (best, or a name of that kind),
-- segment (each one, with each of its n).
-- The chance grows with the picks, so a number is proved the fewest when one less is stored and falls short.

WITH asked AS (
    SELECT coalesce(_folded(getvariable('problem')), 'best') AS _problem,
        getvariable('n') AS _n, getvariable('horizon')::VARCHAR AS _horizon, _segment(getvariable('segment')) AS _segment,
        try_cast(coalesce(getvariable('chance')::VARCHAR, '0.9') AS DOUBLE) AS _chance
), cells AS (
    -- A chance of exactly 1/2 may be stored a rounding error below it.
    SELECT s.*, value >= _chance * (1 - 1e-12) AS reaches
    FROM asked JOIN solutions s ON problem = _problem AND n = _wanted(_n, segment, n, 100)
    WHERE (_horizon IS NULL OR horizon = _horizon(_horizon)) AND _segment IN ('', segment)
), found AS (
    SELECT horizon, segment, n, min(picks) FILTER (reaches) AS enough, arg_min(value, picks) FILTER (reaches) AS chance,
        coalesce(max(picks) FILTER (NOT reaches), 0) AS short
    FROM cells GROUP BY horizon, segment, n
)
SELECT _problem AS problem, n, horizon, enough AS picks, chance,
    coalesce(enough = short + 1, false) AS proved,
    CASE WHEN enough IS NULL THEN format('no stored picks are enough; the most is {}', short)
        WHEN enough = short + 2 THEN format('picks = {} is not stored, and may be enough', short + 1)
        WHEN enough > short + 2 THEN format('picks = {}..{} are not stored, and may be enough', short + 1, enough - 1)
    END AS note, segment
FROM asked LEFT JOIN found ON true
WHERE CASE
    WHEN NOT coalesce(_chance > 0 AND _chance <= 0.999999999, false)
        THEN error('bad input: chance must be a number above 0 and at most 0.999999999')
    -- With another miss, each unused pick adds to the value, which is then no chance.
    WHEN EXISTS (
        FROM _options o WHERE o.problem = _problem AND o.segment = coalesce(found.segment, '')
            AND (kind <> 'best' OR miss IS DISTINCT FROM 'nothing' OR fallback IS NOT NULL OR cost > 0 OR discount < 1 OR decline > 0)
    ) THEN error('bad input: the problem must be of the kind best, with miss = nothing and no cost, fallback, discount or decline')
    WHEN horizon IS NULL
        THEN error('not in the tables: no cell of ' || _problem || ' fits these settings; the query coverage says what is stored')
    ELSE true END
ORDER BY horizon ASC, segment ASC, n ASC;
