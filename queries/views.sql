-- Where are the tables? One view for each, over a snapshot's Parquet files.
--
-- In stock DuckDB, from the folder that holds data/tables:
--     .read queries/views.sql
--     .read queries/macros.sql
-- For tables elsewhere, first:  SET VARIABLE stoptables_snapshot = 'DIR/current';
--
-- The views read the files that the snapshot's manifest lists, and nothing else in its folder. The list
-- is read once, here, and files are named for their content. So a query never mixes two snapshots, and
-- after a refresh this file is read again to see the new one.

-- DuckDB would take a folder named k=9 for a column, and would read other folders that match [ ] * ?
SET VARIABLE stoptables_root = (
    SELECT CASE WHEN regexp_matches(folder, '[=*?\[]')
        THEN error('the snapshot''s path has one of = * ? [ in it; use a relative path or a link')
        ELSE folder END
    FROM (SELECT coalesce(getvariable('stoptables_snapshot'), 'data/tables/current') AS folder)
);
-- The Python package has read the manifest already, and gives its paths in stoptables_listed.
SET VARIABLE stoptables_files = coalesce(
    getvariable('stoptables_listed'),
    (
        SELECT json_extract_string(content, '$.partitions[*].parts[*].files[*].path') || json_extract_string(content, '$.others[*].path')
        FROM read_text(getvariable('stoptables_root') || '/manifest.json')
        WHERE getvariable('stoptables_listed') IS NULL
    ),
    error('there is no manifest.json in ' || getvariable('stoptables_root') || '; set stoptables_snapshot to a snapshot''s folder')
);

CREATE OR REPLACE MACRO _files(name) AS list_sort(
    [getvariable('stoptables_root') || '/' || file FOR file IN getvariable('stoptables_files') IF starts_with(file, name || '/')], 'ASC'
);
SET VARIABLE stoptables_solutions = _files('solutions');
SET VARIABLE stoptables_rules = _files('rules');
SET VARIABLE stoptables_thresholds = _files('thresholds');
SET VARIABLE stoptables_comparisons = _files('comparisons');
SET VARIABLE stoptables_problems = _files('problems');
SET VARIABLE stoptables_horizons = _files('horizons');

CREATE OR REPLACE MACRO _partitioned(files) AS TABLE
    SELECT problem, n, k, picks, horizon, * EXCLUDE (problem, n, k, picks, horizon)
    FROM read_parquet(files, hive_partitioning = true, hive_types = {'problem': 'VARCHAR', 'horizon': 'VARCHAR'});

CREATE OR REPLACE VIEW solutions AS FROM _partitioned(getvariable('stoptables_solutions'));
CREATE OR REPLACE VIEW rules AS FROM _partitioned(getvariable('stoptables_rules'));
CREATE OR REPLACE VIEW thresholds AS FROM _partitioned(getvariable('stoptables_thresholds'));
CREATE OR REPLACE VIEW comparisons AS FROM _partitioned(getvariable('stoptables_comparisons'));
CREATE OR REPLACE VIEW problems AS FROM read_parquet(getvariable('stoptables_problems'));
CREATE OR REPLACE VIEW horizons AS FROM read_parquet(getvariable('stoptables_horizons'));
