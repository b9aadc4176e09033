-- What does the policy do now? This is the function that an export brings to PostgreSQL.
--
--     SELECT * FROM stoptables.decide('car', 3, 21500, segment => 'West/Model 3');
--
-- The export fills in the names in braces. The function reads only tables that every export has had, so an
-- application needs no new grant. It is STABLE, so all that it reads comes from one export.

CREATE OR REPLACE FUNCTION {function}(
    problem text, t bigint, observed double precision, segment text DEFAULT NULL, n bigint DEFAULT NULL,
    k bigint DEFAULT NULL, picks bigint DEFAULT NULL, horizon text DEFAULT NULL, picks_left bigint DEFAULT NULL
) RETURNS TABLE (accept boolean, threshold double precision, snapshot text)
LANGUAGE plpgsql STABLE PARALLEL SAFE ROWS 1 SET search_path = {schema}, pg_temp AS $body$
#variable_conflict use_variable
DECLARE
    bad_input CONSTANT text := 'invalid_parameter_value';
    not_stored CONSTANT text := 'no_data_found';
    known record;
    sizes record;
    last_step bigint;
BEGIN
    segment := coalesce(segment, '');
    horizon := coalesce(horizon, 'fixed');
    k := coalesce(k, 1);
    SELECT p.kind = 'offers' AS sees_offers, p.buy, cardinality(p.weights) AS slots, p.only_n INTO known
    FROM problems p WHERE p.problem = problem;
    IF NOT FOUND THEN
        RAISE 'not in the tables: the problem %', quote_nullable(problem) USING ERRCODE = not_stored;
    END IF;

    IF segment <> '' AND (n IS NULL OR picks IS NULL) THEN
        SELECT min(s.n) AS n, max(s.n) AS most_n, min(s.picks) AS picks, max(s.picks) AS most_picks INTO sizes
        FROM solutions s WHERE s.problem = problem AND s.segment = segment AND s.horizon = horizon;
        IF n IS NULL AND sizes.n < sizes.most_n THEN
            RAISE 'bad input: the segment % has several n, so give one', quote_literal(segment) USING ERRCODE = bad_input;
        END IF;
        n := coalesce(n, sizes.n);
        picks := coalesce(picks, CASE WHEN sizes.picks = sizes.most_picks THEN sizes.picks END);
    END IF;
    IF n IS NULL THEN
        n := coalesce((SELECT h.only_n FROM horizons h WHERE h.horizon = horizon), known.only_n);
    END IF;
    picks := coalesce(picks, nullif(known.slots, 0), 1);
    picks_left := coalesce(picks_left, picks);

    SELECT s.max_steps INTO last_step FROM solutions s
    WHERE s.problem = problem AND s.horizon = horizon AND s.n = n AND s.k = k AND s.picks = picks AND s.segment = segment;
    IF NOT FOUND THEN
        IF segment = '' AND (SELECT max(s.segment) FROM solutions s WHERE s.problem = problem) <> '' THEN
            RAISE 'bad input: % has a policy for each segment, so give segment', problem USING ERRCODE = bad_input;
        ELSIF segment = '' AND n IS NULL THEN
            RAISE 'bad input: n is needed' USING ERRCODE = bad_input;
        END IF;
        RAISE 'not in the tables: % segment=% n=% k=% picks=% horizon=%',
            problem, quote_literal(segment), coalesce(n::text, 'any'), k, picks, horizon USING ERRCODE = not_stored;
    END IF;

    -- An endless cell has n = 0, and the same thresholds at every step. NaN is above infinity here.
    IF t IS NULL OR t < 1 THEN
        RAISE 'bad input: t must be a whole number from 1 up' USING ERRCODE = bad_input;
    ELSIF picks_left NOT BETWEEN 1 AND picks THEN
        RAISE 'bad input: picks_left must be a whole number from 1 to %', picks USING ERRCODE = bad_input;
    ELSIF t > last_step AND n > 0 THEN
        RAISE 'not in the tables: step % is past the last step covered, %', t, last_step USING ERRCODE = not_stored;
    ELSIF known.sees_offers AND (observed IS NULL OR abs(observed) >= 'infinity') THEN
        RAISE 'bad input: an offer must be a finite number' USING ERRCODE = bad_input;
    ELSIF NOT known.sees_offers AND (observed BETWEEN 1 AND t AND observed = floor(observed)) IS NOT TRUE THEN
        RAISE 'bad input: the relative rank at step % must be a whole number from 1 to %', t, t USING ERRCODE = bad_input;
    END IF;

    IF known.sees_offers THEN
        -- With weights too, the threshold for all the picks left is the easiest to beat.
        SELECT x.threshold INTO STRICT threshold FROM thresholds x
        WHERE x.problem = problem AND x.horizon = horizon AND x.n = n AND x.k = k AND x.picks = picks
            AND x.segment = segment AND x.picks_left = picks_left AND x.t = least(t, last_step);
        accept := CASE WHEN known.buy THEN observed < threshold ELSE observed > threshold END;
    ELSE
        accept := EXISTS (
            SELECT FROM rules r
            WHERE r.problem = problem AND r.horizon = horizon AND r.n = n AND r.k = k AND r.picks = picks
                AND r.segment = segment AND r.picks_left = picks_left
                AND t BETWEEN r.t_from AND r.t_to AND observed BETWEEN r.rank_from AND r.rank_to
        );
    END IF;
    SELECT o.snapshot INTO STRICT snapshot FROM snapshot o;
    RETURN NEXT;
END
$body$;
