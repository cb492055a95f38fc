-- Where a connection's bare names lead, and how it sorts.
SELECT database_name, path, current_schema(), current_setting('default_order')
FROM duckdb_databases() WHERE database_name = current_database();
