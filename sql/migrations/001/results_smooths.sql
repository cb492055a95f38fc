-- The smooths and residuals of a model of marks. Each table stands behind the view of the same name.

CREATE TABLE _geostpp.smooth_terms (
    result VARCHAR NOT NULL,
    part VARCHAR NOT NULL,
    predictor VARCHAR NOT NULL,
    term VARCHAR NOT NULL,
    coefficients INTEGER,
    edf DOUBLE
);

CREATE TABLE _geostpp.effect_curves (
    result VARCHAR NOT NULL,
    part VARCHAR NOT NULL,
    predictor VARCHAR NOT NULL,
    term VARCHAR NOT NULL,
    label VARCHAR,
    value DOUBLE,
    t TIMESTAMP,
    effect DOUBLE,
    lower DOUBLE,
    upper DOUBLE
);

CREATE TABLE _geostpp.effect_maps (
    result VARCHAR NOT NULL,
    part VARCHAR NOT NULL,
    predictor VARCHAR NOT NULL,
    term VARCHAR NOT NULL,
    slice INTEGER NOT NULL,
    label VARCHAR,
    cell_id BIGINT NOT NULL,
    geom {geometry},
    area_km2 DOUBLE,
    effect DOUBLE,
    effect_sd DOUBLE
);

CREATE TABLE _geostpp.quantile_residuals (
    result VARCHAR NOT NULL,
    part VARCHAR NOT NULL,
    event_id BIGINT,
    t TIMESTAMP,
    geom {geometry},
    observed DOUBLE,
    fitted DOUBLE,
    residual DOUBLE
);

CREATE TABLE _geostpp.residual_dependence (
    result VARCHAR NOT NULL,
    part VARCHAR NOT NULL,
    curve VARCHAR NOT NULL,
    r_km DOUBLE,
    lag_days DOUBLE,
    pairs BIGINT,
    estimate DOUBLE,
    theory DOUBLE,
    lower DOUBLE,
    upper DOUBLE
);
