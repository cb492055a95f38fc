CREATE TABLE _geostpp.kernel_intensity (
    result VARCHAR NOT NULL,
    period_start TIMESTAMP NOT NULL,
    period_end TIMESTAMP NOT NULL,
    cell_id BIGINT NOT NULL,
    geom {geometry},
    area_km2 DOUBLE,
    expected DOUBLE,
    intensity DOUBLE
);

CREATE TABLE _geostpp.kernel_rate (
    result VARCHAR NOT NULL,
    period_start TIMESTAMP NOT NULL,
    period_end TIMESTAMP NOT NULL,
    days DOUBLE,
    observed BIGINT,
    expected DOUBLE,
    rate DOUBLE
);

CREATE TABLE _geostpp.bandwidths (
    result VARCHAR NOT NULL,
    margin VARCHAR NOT NULL,
    rule VARCHAR NOT NULL,
    bandwidth DOUBLE NOT NULL,
    unit VARCHAR NOT NULL,
    score DOUBLE,
    chosen BOOLEAN NOT NULL
);
