CREATE OR REPLACE VIEW results AS
SELECT name, kind, parent, converged, created_at, seed, version, specification, details, inputs, notes
FROM _geostpp.results
ORDER BY created_at, name;
