CREATE TABLE _geostpp.tracks (name VARCHAR NOT NULL, event_id BIGINT NOT NULL, t TIMESTAMP NOT NULL, geom {geometry});
COMMENT ON TABLE _geostpp.tracks IS 'The line of each event of an import of tracks that moved.';
