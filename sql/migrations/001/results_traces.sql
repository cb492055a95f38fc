CREATE TABLE _geostpp.simulation_trace (
    result VARCHAR NOT NULL,
    chain INTEGER NOT NULL,
    step BIGINT NOT NULL,
    events BIGINT NOT NULL,
    burn_in BOOLEAN NOT NULL
);
