-- The view of an ordinary table of results follows from its declaration in geostpp/tables/catalogue.py.
CREATE OR REPLACE VIEW results AS
SELECT name, kind, parent, converged, created_at, seed, version, specification, details, inputs, notes
FROM _geostpp.results
ORDER BY created_at, name;

-- Scores of a forecast that has since been replaced keep their name, and have no forecast.
CREATE OR REPLACE VIEW scores AS
SELECT s.result AS name, r.parent AS forecast, s.metric, s.value
FROM _geostpp.scores s JOIN _geostpp.results r ON r.name = s.result
ORDER BY s.rowid;
