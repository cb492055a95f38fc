CREATE TABLE _geostpp.summaries (
    result VARCHAR NOT NULL,
    r_km DOUBLE,
    lag_days DOUBLE,
    estimate DOUBLE,
    theory DOUBLE,
    lower DOUBLE,
    upper DOUBLE,
    mean DOUBLE,
    pointwise_lower DOUBLE,
    pointwise_upper DOUBLE,
    p_value DOUBLE,
    statistic VARCHAR
);

CREATE TABLE _geostpp.tests (result VARCHAR NOT NULL, statistic VARCHAR NOT NULL, value DOUBLE, p_value DOUBLE);
