-- Every table and view that a bare name reaches, and whether it is temporary.
SELECT table_name, temporary FROM duckdb_tables()
WHERE database_name IN (current_database(), 'temp') AND schema_name = 'main'
UNION ALL
SELECT view_name, temporary FROM duckdb_views()
WHERE database_name IN (current_database(), 'temp') AND schema_name = 'main' AND NOT internal;
