CREATE TABLE _geostpp.crossings (
    result VARCHAR NOT NULL,
    feature_id VARCHAR NOT NULL,
    geom {geometry},
    probability DOUBLE,
    probability_se DOUBLE,
    lower DOUBLE,
    upper DOUBLE,
    expected DOUBLE,
    expected_se DOUBLE,
    share_outside DOUBLE
);

CREATE TABLE _geostpp.crossing_tracks (
    result VARCHAR NOT NULL,
    replicate BIGINT NOT NULL,
    event_id BIGINT NOT NULL,
    geom {geometry},
    crosses BOOLEAN
);
