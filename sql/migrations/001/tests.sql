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
