CREATE TABLE _geostpp.fit_curves (
    result VARCHAR NOT NULL,
    curve VARCHAR NOT NULL,
    r_km DOUBLE,
    lag_days DOUBLE,
    estimate DOUBLE,
    theory DOUBLE
);
