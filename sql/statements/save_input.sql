INSERT INTO _geostpp.inputs (name, kind, tables, properties, position)
SELECT $name, $kind, $tables, $properties, coalesce($position, max(position) + 1, 1) FROM _geostpp.inputs;
