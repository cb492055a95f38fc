-- geostpp's own geometry columns that were made before the working CRS was known.
SELECT c.table_name, c.column_name
FROM duckdb_columns() c JOIN duckdb_tables() t USING (database_name, schema_name, table_name)
WHERE database_name = current_database() AND schema_name = '_geostpp' AND c.data_type = 'GEOMETRY';
