-- The columns of one table or view of the main schema.
SELECT column_name, data_type FROM duckdb_columns()
WHERE database_name = current_database() AND schema_name = 'main' AND lower(table_name) = lower($table)
ORDER BY column_index;
