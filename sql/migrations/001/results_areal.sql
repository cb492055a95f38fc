-- Areal models. Each table stands behind the view of the same name.

CREATE TABLE _geostpp.relative_risk (
    result VARCHAR NOT NULL,
    outcome VARCHAR NOT NULL,
    area_id VARCHAR NOT NULL,
    geom {geometry},
    observed BIGINT,
    expected DOUBLE,
    fitted DOUBLE,
    relative_risk DOUBLE,
    lower DOUBLE,
    upper DOUBLE,
    p_exceed DOUBLE,
    p_zero DOUBLE,
    p_absent DOUBLE,
    pearson DOUBLE
);

CREATE TABLE _geostpp.area_fields (
    result VARCHAR NOT NULL,
    field VARCHAR NOT NULL,
    area_id VARCHAR NOT NULL,
    geom {geometry},
    estimate DOUBLE,
    sd DOUBLE,
    lower DOUBLE,
    upper DOUBLE
);

CREATE TABLE _geostpp.convergence (
    result VARCHAR NOT NULL,
    parameter VARCHAR NOT NULL,
    r_hat DOUBLE,
    effective_size DOUBLE,
    mixed BOOLEAN NOT NULL,
    divergences BIGINT NOT NULL
);

CREATE TABLE _geostpp.posterior_draws (
    result VARCHAR NOT NULL,
    parameter VARCHAR NOT NULL,
    chain INTEGER NOT NULL,
    draw INTEGER NOT NULL,
    value DOUBLE,
    diverged BOOLEAN NOT NULL
);

CREATE TABLE _geostpp.loading_densities (
    result VARCHAR NOT NULL,
    parameter VARCHAR NOT NULL,
    low DOUBLE,
    high DOUBLE,
    prior DOUBLE,
    posterior DOUBLE
);

CREATE TABLE _geostpp.structure_comparisons (
    result VARCHAR NOT NULL,
    structure VARCHAR NOT NULL,
    dic DOUBLE,
    pd DOUBLE,
    dic_median DOUBLE,
    pd_median DOUBLE,
    waic DOUBLE,
    pd_waic DOUBLE,
    waic_difference DOUBLE,
    waic_difference_se DOUBLE,
    r_hat DOUBLE,
    divergences BIGINT NOT NULL,
    converged BOOLEAN NOT NULL
);

CREATE TABLE _geostpp.simulated_counts (
    result VARCHAR NOT NULL,
    replicate INTEGER NOT NULL,
    outcome VARCHAR NOT NULL,
    area_id VARCHAR NOT NULL,
    count BIGINT
);

CREATE TABLE _geostpp.simulated_areas (
    result VARCHAR NOT NULL,
    outcome VARCHAR NOT NULL,
    area_id VARCHAR NOT NULL,
    geom {geometry},
    first_count BIGINT,
    mean DOUBLE,
    lower BIGINT,
    upper BIGINT
);
