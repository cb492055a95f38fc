SELECT
    name, kind, parent, orphaned, specification, details, version, inputs, converged, notes, views, digest
FROM _geostpp.results
ORDER BY created_at, name
