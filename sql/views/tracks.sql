CREATE OR REPLACE VIEW tracks AS
SELECT name, event_id, t, geom FROM _geostpp.tracks;
