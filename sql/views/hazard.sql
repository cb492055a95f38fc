CREATE OR REPLACE VIEW relative_hazard AS
SELECT result AS summary, value, label, value2, label2, events, exposure, hazard, lower, upper, relative
FROM _geostpp.relative_hazard ORDER BY rowid;
