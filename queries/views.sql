-- Where are the tables? One view for each, over a snapshot's Parquet files, and the view `accepts`.
--
-- In stock DuckDB, from the folder that holds data/tables:
--     .read queries/views.sql
--     .read queries/macros.sql
-- For tables elsewhere, first:  SET VARIABLE stoptables_snapshot = 'DIR/current';
--
-- The views read the files that the snapshot's manifest lists, and nothing else in its folder. The list
-- is read once, here, and files are named for their content. So a query never mixes two snapshots, and
-- after a refresh this file is read again to see the new one.
--
-- The views fill in what an older format lacks. The Python package runs the three sections by their names.

-- section: files

-- DuckDB would take a folder named k=9 for a column, and would read other folders that match [ ] * ?
SET VARIABLE stoptables_root = (
    SELECT CASE WHEN regexp_matches(folder, '[=*?\[]')
        THEN error('the snapshot''s path has one of = * ? [ in it; use a relative path or a link')
        ELSE folder END
    FROM (SELECT coalesce(getvariable('stoptables_snapshot'), 'data/tables/current') AS folder)
);
-- The Python package has read the manifest already, and gives it in stoptables_given.
SET VARIABLE stoptables_manifest = coalesce(
    getvariable('stoptables_given'),
    (SELECT content FROM read_text(getvariable('stoptables_root') || '/manifest.json') WHERE getvariable('stoptables_given') IS NULL),
    error('there is no manifest.json in ' || getvariable('stoptables_root') || '; set stoptables_snapshot to a snapshot''s folder')
);
CREATE OR REPLACE TABLE _files AS
    SELECT split_part(path, '/', 1) AS _table, getvariable('stoptables_root') || '/' || path AS _file
    FROM unnest(
        json_extract_string(getvariable('stoptables_manifest'), '$.partitions[*].parts[*].files[*].path')
        || json_extract_string(getvariable('stoptables_manifest'), '$.others[*].path')
    ) listed(path)
    ORDER BY path ASC;

-- read_parquet takes only constants, and a variable belongs to one cursor. The values of an ENUM are
-- constants that the database keeps, so each table's list of files is one.
DROP TYPE IF EXISTS _solutions_files;
DROP TYPE IF EXISTS _rules_files;
DROP TYPE IF EXISTS _thresholds_files;
DROP TYPE IF EXISTS _comparisons_files;
DROP TYPE IF EXISTS _outcomes_files;
DROP TYPE IF EXISTS _outlook_files;
DROP TYPE IF EXISTS _segments_files;
DROP TYPE IF EXISTS _problems_files;
DROP TYPE IF EXISTS _horizons_files;
DROP TYPE IF EXISTS _snapshot_files;
CREATE TYPE _solutions_files AS ENUM (SELECT _file FROM _files WHERE _table = 'solutions');
CREATE TYPE _rules_files AS ENUM (SELECT _file FROM _files WHERE _table = 'rules');
CREATE TYPE _thresholds_files AS ENUM (SELECT _file FROM _files WHERE _table = 'thresholds');
CREATE TYPE _comparisons_files AS ENUM (SELECT _file FROM _files WHERE _table = 'comparisons');
CREATE TYPE _outcomes_files AS ENUM (SELECT _file FROM _files WHERE _table = 'outcomes');
CREATE TYPE _outlook_files AS ENUM (SELECT _file FROM _files WHERE _table = 'outlook');
CREATE TYPE _segments_files AS ENUM (SELECT _file FROM _files WHERE _table = 'segments');
CREATE TYPE _problems_files AS ENUM (SELECT _file FROM _files WHERE _table = 'problems');
CREATE TYPE _horizons_files AS ENUM (SELECT _file FROM _files WHERE _table = 'horizons');
CREATE TYPE _snapshot_files AS ENUM (SELECT _file FROM _files WHERE _table = 'snapshot');

-- What the manifest says of the snapshot. It does not name the release that wrote it.
CREATE OR REPLACE TABLE _described AS
    SELECT about[1] AS snapshot, about[2] AS parent, about[3] AS created, about[4]::BIGINT AS format, NULL::VARCHAR AS version,
        coalesce(list_sum(cells::BIGINT[]), 0)::BIGINT AS cells
    FROM (
        SELECT json_extract_string(getvariable('stoptables_manifest'), ['$.snapshot', '$.parent', '$.created', '$.format']) AS about,
            json_extract_string(getvariable('stoptables_manifest'), '$.partitions[*].parts[*].cells') AS cells
    );
RESET VARIABLE stoptables_manifest;

-- section: views

-- Before format 3 there is no table segments, and no column segment.
CREATE OR REPLACE MACRO _partitioned(name) AS TABLE FROM query(concat(
    'SELECT problem, n, k, picks, horizon, * EXCLUDE (problem, n, k, picks, horizon)',
    CASE WHEN len(enum_range(NULL::_segments_files)) = 0 THEN $$, '' AS segment$$ END,
    ' FROM read_parquet(enum_range(NULL::_', name, '_files), hive_partitioning = true,',
    $$ hive_types = {'problem': 'VARCHAR', 'horizon': 'VARCHAR'})$$
));

CREATE OR REPLACE VIEW solutions AS FROM _partitioned('solutions');
CREATE OR REPLACE VIEW rules AS FROM _partitioned('rules');
CREATE OR REPLACE VIEW thresholds AS FROM _partitioned('thresholds');
CREATE OR REPLACE VIEW comparisons AS FROM _partitioned('comparisons');
CREATE OR REPLACE VIEW horizons AS FROM read_parquet(enum_range(NULL::_horizons_files));

-- Formats 1 and 2 lack the later options of problems, and format 1 the tables outcomes and snapshot.
CREATE OR REPLACE VIEW problems AS
    SELECT * REPLACE (coalesce(discount, 1) AS discount, coalesce(decline, 0) AS decline)
    FROM (
        FROM read_parquet(enum_range(NULL::_problems_files))
        UNION ALL BY NAME
        SELECT NULL::DOUBLE AS fallback, NULL::DOUBLE AS discount, NULL::DOUBLE AS decline, NULL::VARCHAR AS step,
            NULL::DOUBLE AS rate, NULL::DOUBLE AS reserve, NULL::DOUBLE AS persistence, NULL::DOUBLE AS cycle WHERE false
    );
CREATE OR REPLACE VIEW _outcomes AS FROM query(CASE WHEN len(enum_range(NULL::_outcomes_files)) > 0
    THEN $$FROM _partitioned('outcomes')$$
    ELSE $$SELECT '' AS problem, 0::BIGINT AS n, 0::BIGINT AS k, 0::BIGINT AS picks, '' AS horizon,
        0::DOUBLE AS level, 0::DOUBLE AS chance, '' AS segment WHERE false$$ END);
CREATE OR REPLACE VIEW _snapshot AS FROM query(CASE WHEN len(enum_range(NULL::_snapshot_files)) > 0
    THEN 'FROM read_parquet(enum_range(NULL::_snapshot_files))'
    ELSE 'FROM _described' END);

-- Formats 1 and 2 lack these.
CREATE OR REPLACE VIEW _outlook AS FROM query(CASE WHEN len(enum_range(NULL::_outlook_files)) > 0
    THEN $$FROM _partitioned('outlook')$$
    ELSE $$SELECT '' AS problem, 0::BIGINT AS n, 0::BIGINT AS k, 0::BIGINT AS picks, '' AS horizon, 0::BIGINT AS picks_left,
        0::BIGINT AS t, 0::DOUBLE AS value, 0::DOUBLE AS p_miss, 0::DOUBLE AS expected_steps, '' AS segment WHERE false$$ END);
CREATE OR REPLACE VIEW _segments AS FROM query(CASE WHEN len(enum_range(NULL::_segments_files)) > 0
    THEN 'FROM read_parquet(enum_range(NULL::_segments_files))'
    ELSE $$SELECT '' AS problem, '' AS segment, '' AS keys, 0::BIGINT AS rows, '' AS status, '' AS reason, '' AS since,
        0::DOUBLE AS cost, 0::DOUBLE AS epsilon, 0::DOUBLE AS fallback, 0::DOUBLE AS discount, 0::DOUBLE AS decline,
        0::DOUBLE AS rate, 0::DOUBLE AS reserve, 0::DOUBLE AS persistence, 0::DOUBLE AS cycle, '' AS offers,
        0::DOUBLE AS mean, 0::DOUBLE AS min_offer, 0::DOUBLE AS max_offer WHERE false$$ END);

-- A database may have had a table or a view of one of the newer names before we did, and keeps it.
CREATE VIEW IF NOT EXISTS outcomes AS FROM _outcomes;
CREATE VIEW IF NOT EXISTS outlook AS FROM _outlook;
CREATE VIEW IF NOT EXISTS segments AS FROM _segments;
CREATE VIEW IF NOT EXISTS snapshot AS FROM _snapshot;

-- section: accepts

-- Accept exactly when a row has t BETWEEN t_from AND t_to AND observed BETWEEN low AND high. Both ends are
-- finite, and an offer must beat its threshold, so the range starts at the next double. An endless cell, whose
-- n is 0, has the same thresholds at every step, so its first step stands for all.
CREATE OR REPLACE VIEW _accepts AS
    SELECT problem, n, k, picks, horizon, picks_left, t_from, t_to, rank_from::DOUBLE AS low, rank_to::DOUBLE AS high, segment
    FROM rules
    UNION ALL
    FROM (
        SELECT x.problem, x.n, x.k, x.picks, x.horizon, x.picks_left, x.t AS t_from,
            CASE WHEN x.n = 0 THEN 9223372036854775807 ELSE x.t END AS t_to,
            CASE WHEN p.buy THEN -1e308 ELSE greatest(nextafter(x.threshold, 'inf'::DOUBLE), -1e308) END AS low,
            CASE WHEN p.buy THEN least(nextafter(x.threshold, '-inf'::DOUBLE), 1e308) ELSE 1e308 END AS high, segment
        FROM thresholds x JOIN problems p ON p.problem = x.problem
        WHERE p.kind = 'offers' AND (x.n > 0 OR x.t = 1)
    )
    WHERE low <= high;  -- no offer beats an infinite threshold
CREATE VIEW IF NOT EXISTS accepts AS FROM _accepts;
