-- The oldest DuckDB that reads the file, such as v1.5.0+. NULL in memory.
SELECT CASE WHEN path IS NOT NULL THEN tags['storage_version'] END
FROM duckdb_databases() WHERE database_name = current_database();
