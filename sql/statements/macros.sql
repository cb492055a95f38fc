-- Every macro that a bare name reaches, apart from DuckDB's own.
SELECT function_name FROM duckdb_functions()
WHERE database_name IN (current_database(), 'temp') AND schema_name = 'main' AND NOT internal;
