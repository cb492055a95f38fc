-- From the record of fires in Castilla-La Mancha to a risk map for QGIS. From the repository's root:
--
--     geostpp sql pipeline.duckdb --file examples/pipeline.sql

SET VARIABLE record = 'examples/data/castilla-la-mancha/';
SET VARIABLE origin = DATE '2007-01-01';

CALL geostpp_import_events(getvariable('record') || 'fires.csv', name := 'fires', crs := 25830, replace := true);
CALL geostpp_import_window(getvariable('record') || 'boundary.geojson', name := 'region', replace := true);
CALL geostpp_import_raster(getvariable('record') || 'elevation.tif', name := 'elevation', replace := true);

-- Fit the years before the origin, and forecast the next.
CALL geostpp_fit(
    'lgcp', name := 'annual', formula := 'elevation', vertices := 150,
    events := 'fires', window := 'region', end := getvariable('origin'), replace := true
);
CALL geostpp_simulate('annual', name := 'records', count := 5, seed := 1, replace := true);
CALL geostpp_forecast('annual', name := 'next', cell := '5 km', seed := 1, replace := true);
CALL geostpp_export('next', 'pipeline.qgz');

-- How did the forecast do within 30 km of each provincial capital?
CREATE TEMP TABLE capitals AS
SELECT town, ST_Buffer(ST_Transform(ST_Point(lon, lat), 'EPSG:4326', 'EPSG:25830', always_xy := true), 30000) AS geom
FROM (
    VALUES ('Albacete', -1.86, 38.99), ('Ciudad Real', -3.93, 38.99), ('Cuenca', -2.13, 40.07),
        ('Guadalajara', -3.17, 40.63), ('Toledo', -4.02, 39.86)
) AS towns(town, lon, lat);

SELECT town, observed, round(expected, 1) AS expected, round(ratio, 2) AS ratio
FROM observed_in_areas('next', 'fires', 'capitals')
ORDER BY expected DESC;
