CREATE TABLE _geostpp.relative_hazard (
    result VARCHAR NOT NULL,
    value DOUBLE NOT NULL,
    label VARCHAR,
    value2 DOUBLE,
    label2 VARCHAR,
    events DOUBLE NOT NULL,
    exposure DOUBLE NOT NULL,
    hazard DOUBLE,
    lower DOUBLE,
    upper DOUBLE,
    relative DOUBLE
);
