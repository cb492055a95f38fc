CREATE SCHEMA IF NOT EXISTS _geostpp;

CREATE TABLE _geostpp.database (version INTEGER NOT NULL, crs VARCHAR);
COMMENT ON TABLE _geostpp.database IS 'One row: the version of the schema, and the working CRS as WKT2.';
INSERT INTO _geostpp.database VALUES (0, NULL);

CREATE TABLE _geostpp.inputs (
    name VARCHAR NOT NULL,
    kind VARCHAR NOT NULL,
    tables VARCHAR[] NOT NULL,
    properties JSON NOT NULL,
    position INTEGER NOT NULL
);
COMMENT ON TABLE _geostpp.inputs IS 'One row for each imported window, events, areas, raster, series or mesh.';
COMMENT ON COLUMN _geostpp.inputs.tables IS 'The tables of the main schema that belong to the input.';
COMMENT ON COLUMN _geostpp.inputs.position IS 'The order of first import, which replacing keeps.';
COMMENT ON COLUMN _geostpp.inputs.properties IS
    'What the rows do not say: the resolution of times, the grid and labels of a raster.';

CREATE TABLE _geostpp.imports (
    name VARCHAR NOT NULL,
    imported_at TIMESTAMP NOT NULL,
    source VARCHAR NOT NULL,
    rows_read BIGINT NOT NULL,
    rows_kept BIGINT NOT NULL,
    rows_rejected BIGINT NOT NULL,
    rows_present BIGINT NOT NULL,
    duplicates BIGINT,
    repeats BIGINT,
    outside BIGINT,
    detected JSON NOT NULL,
    notes VARCHAR[] NOT NULL
);
COMMENT ON TABLE _geostpp.imports IS 'The report of each import that gave an input its rows.';
COMMENT ON COLUMN _geostpp.imports.imported_at IS 'In UTC.';
COMMENT ON COLUMN _geostpp.imports.rows_present IS 'Rows not appended, because the table had them already.';

CREATE TABLE _geostpp.rejected_rows (
    name VARCHAR NOT NULL,
    source VARCHAR NOT NULL,
    "row" BIGINT NOT NULL,
    "column" VARCHAR,
    reason VARCHAR NOT NULL,
    text VARCHAR
);
COMMENT ON TABLE _geostpp.rejected_rows IS 'Rows that an import set aside, with their reasons.';

CREATE TABLE _geostpp.places (name VARCHAR NOT NULL, x DOUBLE NOT NULL, y DOUBLE NOT NULL, geom {geometry});
COMMENT ON TABLE _geostpp.places IS 'The cell or area for which the events of an import at (x, y) stand.';
