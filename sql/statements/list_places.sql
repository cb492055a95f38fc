-- The cells and areas of one import of events, or of all if the name is NULL.
SELECT DISTINCT ON (x, y) x, y, ST_AsWKB(geom) AS geom
FROM _geostpp.places
WHERE $name::VARCHAR IS NULL OR name = $name
ORDER BY x, y, rowid;
