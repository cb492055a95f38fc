CREATE TABLE _geostpp.mark_densities (
    result VARCHAR NOT NULL,
    part VARCHAR NOT NULL,
    value DOUBLE NOT NULL,
    density DOUBLE,
    p_above DOUBLE NOT NULL,
    observed_above DOUBLE NOT NULL
);
