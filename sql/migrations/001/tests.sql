-- The evidence behind tests. Each table stands behind the view of the same name.

CREATE TABLE _geostpp.quadrat_counts (
    result VARCHAR NOT NULL,
    cell_id BIGINT NOT NULL,
    geom {geometry},
    area_km2 DOUBLE,
    observed BIGINT,
    expected DOUBLE,
    pearson DOUBLE
);

CREATE TABLE _geostpp.test_replicates (
    result VARCHAR NOT NULL,
    statistic VARCHAR NOT NULL,
    replicate INTEGER NOT NULL,
    value DOUBLE
);

CREATE TABLE _geostpp.separability (
    result VARCHAR NOT NULL,
    part VARCHAR,
    first_value DOUBLE,
    second_value DOUBLE,
    first_class VARCHAR,
    second_class VARCHAR,
    joint DOUBLE,
    separable DOUBLE,
    difference DOUBLE
);

CREATE TABLE _geostpp.separability_maps (
    result VARCHAR NOT NULL,
    part VARCHAR,
    slice INTEGER NOT NULL,
    label VARCHAR NOT NULL,
    cell_id BIGINT NOT NULL,
    geom {geometry},
    area_km2 DOUBLE,
    joint DOUBLE,
    separable DOUBLE,
    difference DOUBLE
);

CREATE TABLE _geostpp.separability_tests (
    result VARCHAR NOT NULL,
    first_variable VARCHAR NOT NULL,
    second_variable VARCHAR NOT NULL,
    part VARCHAR,
    events BIGINT,
    method VARCHAR,
    statistic VARCHAR,
    value DOUBLE,
    p_value DOUBLE,
    p_adjusted DOUBLE,
    note VARCHAR
);
