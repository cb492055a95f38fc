-- Each table and view: whether it lacks a comment, and which of its columns do.
WITH relations AS (
    SELECT 'TABLE' AS type, database_name, schema_name, table_name, comment FROM duckdb_tables()
    UNION ALL SELECT 'VIEW', database_name, schema_name, view_name, comment FROM duckdb_views()
)
SELECT type, schema_name, table_name, r.comment IS NULL, coalesce(list(column_name) FILTER (c.comment IS NULL), [])
FROM relations AS r JOIN duckdb_columns() AS c USING (database_name, schema_name, table_name)
WHERE database_name = current_database() AND schema_name IN ('main', '_geostpp')
GROUP BY ALL;
