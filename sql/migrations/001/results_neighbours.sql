CREATE TABLE _geostpp.neighbours (
    result VARCHAR NOT NULL,
    area_id VARCHAR NOT NULL,
    neighbour_id VARCHAR NOT NULL,
    weight DOUBLE NOT NULL,
    geom {geometry}
);

CREATE TABLE _geostpp.neighbour_areas (
    result VARCHAR NOT NULL,
    area_id VARCHAR NOT NULL,
    geom {geometry},
    neighbours BIGINT NOT NULL,
    component BIGINT NOT NULL
);
