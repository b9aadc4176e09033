-- Under which horizons do the steps that accept fall into separate islands?
--
-- A row for each problem, horizon and segment that has such cells, with the one that has most islands (the
-- smallest, if several do) and its steps. A last step at which the end forces a pick counts as accepting.

WITH examples AS (
    SELECT problem, horizon, count(*) OVER (PARTITION BY problem, horizon, segment) AS cells, islands, n, k, picks, segment
    FROM solutions
    WHERE islands > 1
    QUALIFY row_number() OVER (PARTITION BY problem, horizon, segment ORDER BY islands DESC, n ASC, k ASC, picks ASC) = 1
), spans AS (
    SELECT problem, horizon, segment, t_from, t_to,
        coalesce(t_from > 1 + max(t_to) OVER earlier, true) AS opens, row_number() OVER earlier AS place
    FROM examples JOIN rules USING (problem, horizon, segment, n, k, picks)
    WHERE picks_left = picks
    WINDOW earlier AS (
        PARTITION BY problem, horizon, segment ORDER BY t_from ASC, rank_from ASC ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING
    )
), runs AS (
    SELECT problem, horizon, segment, min(t_from) AS t_from, max(t_to) AS t_to
    FROM (SELECT *, count_if(opens) OVER (PARTITION BY problem, horizon, segment ORDER BY place ASC) AS island FROM spans)
    GROUP BY problem, horizon, segment, island
)
-- Offers have no rules, and so no steps here.
SELECT examples.* EXCLUDE (segment), string_agg(t_from || '..' || t_to, ', ' ORDER BY t_from ASC) AS steps, segment
FROM examples LEFT JOIN runs USING (problem, horizon, segment)
GROUP BY ALL
ORDER BY horizon ASC, problem ASC, segment ASC;
