CREATE OR REPLACE VIEW imports AS
SELECT
    r.name, i.kind, r.imported_at, r.source, r.rows_read, r.rows_kept, r.rows_rejected, r.rows_present,
    r.duplicates, r.repeats, r.outside, r.detected, r.notes
FROM _geostpp.imports AS r JOIN _geostpp.inputs AS i USING (name)
ORDER BY r.imported_at;

CREATE OR REPLACE VIEW rejected_rows AS
SELECT name, source, "row" AS row_number, "column" AS column_name, reason, text FROM _geostpp.rejected_rows;

CREATE OR REPLACE VIEW event_places AS
SELECT name, x, y, geom FROM _geostpp.places;

CREATE OR REPLACE VIEW tracks AS
SELECT name, event_id, t, geom FROM _geostpp.tracks;
