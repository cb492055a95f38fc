-- One row if geostpp has written to this database.
SELECT 1 FROM duckdb_tables()
WHERE database_name = current_database() AND schema_name = '_geostpp' AND table_name = 'database';
