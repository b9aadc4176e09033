-- Which searches are worth less than taking the fallback at once?
--
-- A search is never abandoned midway, so its costs can outweigh what it gains. `at_once` is the fallback for
-- every pick. A tie within rounding, or within what the steps past `max_steps` could add, is no shortfall.

WITH cells AS (
    SELECT s.*, o.cost, o.kind IN ('expected_rank', 'squared_rank', 'rising_rank') AS averages,
        o.fallback * CASE WHEN averages THEN 1 ELSE coalesce(list_sum(o.weights), s.picks) END AS at_once,
        CASE WHEN o.buy OR averages THEN s.value - at_once ELSE at_once - s.value END AS shortfall
    FROM solutions s JOIN _options o ON o.problem = s.problem AND o.segment = s.segment
    WHERE o.fallback IS NOT NULL
)
SELECT problem, n, k, picks, horizon, value, at_once, shortfall, segment
FROM cells
WHERE shortfall > error_bound + 1e-12 * (abs(at_once) + cost * expected_stop)
ORDER BY problem ASC, horizon ASC, segment ASC, n ASC, k ASC, picks ASC;
