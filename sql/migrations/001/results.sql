CREATE TABLE _geostpp.results (
    name VARCHAR NOT NULL,
    kind VARCHAR NOT NULL,
    parent VARCHAR,
    orphaned BOOLEAN NOT NULL,
    specification JSON NOT NULL,
    details JSON NOT NULL,
    version VARCHAR NOT NULL,
    seed BIGINT,
    created_at TIMESTAMP NOT NULL,
    inputs JSON NOT NULL,
    converged BOOLEAN NOT NULL,
    notes VARCHAR[] NOT NULL,
    views VARCHAR[] NOT NULL,
    digest VARCHAR NOT NULL,
    record JSON NOT NULL,
    blobs VARCHAR[] NOT NULL
);
COMMENT ON TABLE _geostpp.results IS 'One row for each fit, forecast, simulation or other result.';
COMMENT ON COLUMN _geostpp.results.parent IS 'The result that this one was made from.';
COMMENT ON COLUMN _geostpp.results.orphaned IS 'The result that this one was made from has been replaced.';
COMMENT ON COLUMN _geostpp.results.created_at IS 'In UTC.';
COMMENT ON COLUMN _geostpp.results.inputs IS 'The fingerprint of each input when the result was made.';
COMMENT ON COLUMN _geostpp.results.views IS 'The tables of this schema that hold its rows, the main one first.';
COMMENT ON COLUMN _geostpp.results.digest IS 'SHA-256 of the record.';
COMMENT ON COLUMN _geostpp.results.record IS 'The whole result as geostpp loads it, less its blobs.';

CREATE TABLE _geostpp.blobs (digest VARCHAR NOT NULL, part INTEGER NOT NULL, content BLOB NOT NULL);
COMMENT ON TABLE _geostpp.blobs IS 'Arrays (.npy) and geometry (WKB) that records share, named by SHA-256.';

-- Each table below stands behind the view of the same name, and `result` names the result of a row.

CREATE TABLE _geostpp.parameters (
    result VARCHAR NOT NULL,
    parameter VARCHAR NOT NULL,
    estimate DOUBLE,
    sd DOUBLE,
    lower DOUBLE,
    upper DOUBLE,
    note VARCHAR
);

CREATE TABLE _geostpp.fit_statistics (result VARCHAR NOT NULL, statistic VARCHAR NOT NULL, value DOUBLE);

CREATE TABLE _geostpp.fitted (
    result VARCHAR NOT NULL,
    period_start TIMESTAMP NOT NULL,
    period_end TIMESTAMP NOT NULL,
    observed BIGINT,
    expected DOUBLE
);

CREATE TABLE _geostpp.fitted_intensity (
    result VARCHAR NOT NULL,
    cell_id BIGINT NOT NULL,
    geom {geometry},
    area_km2 DOUBLE,
    expected DOUBLE,
    intensity DOUBLE
);

CREATE TABLE _geostpp.field (
    result VARCHAR NOT NULL,
    period_start TIMESTAMP,
    period_end TIMESTAMP,
    vertex_id BIGINT NOT NULL,
    geom {geometry},
    mean DOUBLE,
    sd DOUBLE
);

CREATE TABLE _geostpp.fit_mesh (result VARCHAR NOT NULL, triangle_id BIGINT NOT NULL, geom {geometry});

CREATE TABLE _geostpp.risk (
    result VARCHAR NOT NULL,
    period_start TIMESTAMP NOT NULL,
    period_end TIMESTAMP NOT NULL,
    cell_id BIGINT NOT NULL,
    geom {geometry},
    area_km2 DOUBLE,
    expected DOUBLE,
    p_any DOUBLE,
    intensity DOUBLE,
    intensity_sd DOUBLE,
    intensity_q05 DOUBLE,
    intensity_q50 DOUBLE,
    intensity_q95 DOUBLE,
    p_exceed DOUBLE
);

CREATE TABLE _geostpp.area_risk (
    result VARCHAR NOT NULL,
    period_start TIMESTAMP NOT NULL,
    period_end TIMESTAMP NOT NULL,
    area_id VARCHAR NOT NULL,
    geom {geometry},
    expected DOUBLE,
    p_any DOUBLE,
    lower BIGINT,
    upper BIGINT
);

CREATE TABLE _geostpp.total_risk (
    result VARCHAR NOT NULL,
    period_start TIMESTAMP NOT NULL,
    period_end TIMESTAMP NOT NULL,
    expected DOUBLE,
    p_any DOUBLE,
    lower BIGINT,
    upper BIGINT
);

CREATE TABLE _geostpp.simulated_events (
    result VARCHAR NOT NULL,
    replicate INTEGER NOT NULL,
    t TIMESTAMP NOT NULL,
    geom {geometry},
    event_id INTEGER,
    marks MAP(VARCHAR, DOUBLE),
    labels MAP(VARCHAR, VARCHAR)
);

CREATE TABLE _geostpp.simulated_shapes (
    result VARCHAR NOT NULL,
    replicate INTEGER NOT NULL,
    event_id INTEGER NOT NULL,
    mark VARCHAR NOT NULL,
    geom {geometry}
);

CREATE TABLE _geostpp.comparisons (
    result VARCHAR NOT NULL,
    dropped VARCHAR,
    criterion VARCHAR NOT NULL,
    value DOUBLE,
    difference DOUBLE,
    converged BOOLEAN NOT NULL
);
