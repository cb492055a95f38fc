-- The tables and views of imports that have no comment, each with its kind and the ending of its name.
SELECT r.type, r.name, i.kind, i.properties ->> 'tracks' IS NOT NULL, r.name[length(i.name) + 1:]
FROM (
    SELECT 'TABLE' AS type, database_name, schema_name, table_name AS name, comment FROM duckdb_tables()
    UNION ALL SELECT 'VIEW', database_name, schema_name, view_name, comment FROM duckdb_views()
) AS r
JOIN _geostpp.inputs AS i ON list_contains(i.tables, r.name)
WHERE r.database_name = current_database() AND r.schema_name = 'main' AND r.comment IS NULL;
