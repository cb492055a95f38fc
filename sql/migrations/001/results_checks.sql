-- Residuals and checks of fits. Each table stands behind the view of the same name.

CREATE TABLE _geostpp.residuals (
    result VARCHAR NOT NULL,
    period_start TIMESTAMP NOT NULL,
    period_end TIMESTAMP NOT NULL,
    cell_id BIGINT NOT NULL,
    geom {geometry},
    area_km2 DOUBLE,
    observed BIGINT,
    expected DOUBLE,
    raw DOUBLE,
    pearson DOUBLE,
    pit DOUBLE,
    smoothed DOUBLE
);

CREATE TABLE _geostpp.area_residuals (
    result VARCHAR NOT NULL,
    period_start TIMESTAMP NOT NULL,
    period_end TIMESTAMP NOT NULL,
    area_id VARCHAR NOT NULL,
    geom {geometry},
    area_km2 DOUBLE,
    observed BIGINT,
    expected DOUBLE,
    raw DOUBLE,
    pearson DOUBLE,
    pit DOUBLE
);

CREATE TABLE _geostpp.mesh_residuals (
    result VARCHAR NOT NULL,
    period_start TIMESTAMP NOT NULL,
    period_end TIMESTAMP NOT NULL,
    voronoi_id BIGINT NOT NULL,
    geom {geometry},
    area_km2 DOUBLE,
    observed BIGINT,
    expected DOUBLE,
    raw DOUBLE,
    pearson DOUBLE,
    pit DOUBLE
);

CREATE TABLE _geostpp.period_residuals (
    result VARCHAR NOT NULL,
    period_start TIMESTAMP NOT NULL,
    period_end TIMESTAMP NOT NULL,
    observed BIGINT,
    expected DOUBLE,
    raw DOUBLE,
    pearson DOUBLE,
    lower BIGINT,
    upper BIGINT
);

CREATE TABLE _geostpp.binned_residuals (
    result VARCHAR NOT NULL,
    against VARCHAR NOT NULL,
    bin INTEGER NOT NULL,
    label VARCHAR,
    low DOUBLE,
    high DOUBLE,
    observed BIGINT,
    expected DOUBLE,
    raw DOUBLE,
    pearson DOUBLE,
    lower BIGINT,
    upper BIGINT
);

CREATE TABLE _geostpp.cumulative_residuals (
    result VARCHAR NOT NULL,
    against VARCHAR NOT NULL,
    value DOUBLE,
    observed BIGINT,
    expected DOUBLE,
    raw DOUBLE,
    lower DOUBLE,
    upper DOUBLE
);

CREATE TABLE _geostpp.pit_histogram (
    result VARCHAR NOT NULL,
    low DOUBLE,
    high DOUBLE,
    observed BIGINT,
    expected DOUBLE,
    lower BIGINT,
    upper BIGINT
);

CREATE TABLE _geostpp.checks (
    result VARCHAR NOT NULL,
    subject VARCHAR NOT NULL,
    verdict VARCHAR NOT NULL,
    p_value DOUBLE,
    finding VARCHAR,
    advice VARCHAR
);

CREATE TABLE _geostpp.check_envelopes (
    result VARCHAR NOT NULL,
    subject VARCHAR NOT NULL,
    r_km DOUBLE,
    lag_days DOUBLE,
    estimate DOUBLE,
    theory DOUBLE,
    lower DOUBLE,
    upper DOUBLE,
    mean DOUBLE,
    pointwise_lower DOUBLE,
    pointwise_upper DOUBLE,
    p_value DOUBLE
);
