CREATE TABLE _geostpp.scale_search (
    result VARCHAR NOT NULL,
    candidate INTEGER NOT NULL,
    scales INTEGER NOT NULL,
    scale INTEGER,
    r_km DOUBLE,
    lag_days DOUBLE,
    saturation DOUBLE,
    gamma DOUBLE,
    aic DOUBLE,
    converged BOOLEAN NOT NULL
);
