-- One row, with a comment, if geostpp has written to this database.
SELECT comment FROM duckdb_tables()
WHERE database_name = current_database() AND schema_name = '_geostpp' AND table_name = 'database';
