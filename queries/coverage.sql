-- What do the tables cover?
--
-- A row for each problem, horizon and segment. Every n from least_n to every_n_to has a cell, though not
-- always for every k and picks.

WITH sizes AS (
    SELECT problem, horizon, segment, n, count(*) AS cells, max(k) AS most_k, max(picks) AS most_picks,
        n - min(n) OVER rising + 1 = row_number() OVER rising AS unbroken
    FROM solutions
    GROUP BY problem, horizon, segment, n
    WINDOW rising AS (PARTITION BY problem, horizon, segment ORDER BY n ASC)
), tabled AS (
    SELECT problem, horizon, segment, count(*) AS cells FROM thresholds WHERE t = 1 AND picks_left = 1 GROUP BY ALL
)
SELECT problem, horizon, sum(sizes.cells)::BIGINT AS cells, min(n) AS least_n,
    max(n) FILTER (unbroken) AS every_n_to, max(n) AS most_n, max(most_k) AS most_k,
    max(most_picks) AS most_picks, coalesce(max(tabled.cells), 0) AS with_thresholds, segment
FROM sizes LEFT JOIN tabled USING (problem, horizon, segment)
GROUP BY problem, horizon, segment
ORDER BY problem ASC, horizon ASC, segment ASC;
