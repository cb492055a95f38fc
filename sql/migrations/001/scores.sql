CREATE TABLE _geostpp.scores (result VARCHAR NOT NULL, metric VARCHAR NOT NULL, value DOUBLE);

CREATE TABLE _geostpp.backtests (
    result VARCHAR NOT NULL,
    model VARCHAR NOT NULL,
    metric VARCHAR NOT NULL,
    value DOUBLE
);

CREATE TABLE _geostpp.period_scores (
    result VARCHAR NOT NULL,
    model VARCHAR NOT NULL,
    period_start TIMESTAMP NOT NULL,
    period_end TIMESTAMP NOT NULL,
    metric VARCHAR NOT NULL,
    value DOUBLE
);

CREATE TABLE _geostpp.score_counts (
    result VARCHAR NOT NULL,
    model VARCHAR NOT NULL,
    period_start TIMESTAMP NOT NULL,
    period_end TIMESTAMP NOT NULL,
    place VARCHAR NOT NULL,
    area_id VARCHAR,
    observed BIGINT,
    expected DOUBLE,
    lower BIGINT,
    upper BIGINT,
    pit DOUBLE,
    log_score DOUBLE,
    crps DOUBLE
);

CREATE TABLE _geostpp.score_curves (
    result VARCHAR NOT NULL,
    model VARCHAR NOT NULL,
    curve VARCHAR NOT NULL,
    x DOUBLE,
    y DOUBLE,
    cases BIGINT
);
