-- The imported inputs, oldest first.
SELECT name, kind, tables, properties FROM _geostpp.inputs ORDER BY position;
