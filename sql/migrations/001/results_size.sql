CREATE TABLE _geostpp.exceedance (
    result VARCHAR NOT NULL,
    cell_id BIGINT NOT NULL,
    geom {geometry},
    area_km2 DOUBLE,
    probability DOUBLE,
    probability_sd DOUBLE
);
