-- What the public macros share. Nothing here is public.
-- A macro's arguments are pasted into its body, so columns are qualified, and inner names start with
-- an underscore, which leaves all others to the caller's own tables and columns.
-- No macro or view may cast to geometry with a CRS: DuckDB 2 could not checkpoint the file. Use ST_SetCRS.

CREATE OR REPLACE MACRO _geostpp.unit_km() AS
    coalesce({unit_km}::DOUBLE, error('the database has no working CRS yet; import something with geometry'));
COMMENT ON MACRO _geostpp.unit_km IS 'The length of the working CRS''s unit in kilometres.';

CREATE OR REPLACE MACRO _geostpp.projected(shape) AS
    ST_Transform(shape::GEOMETRY, coalesce(ST_CRS(shape), {crs}), {crs}, true)::GEOMETRY;
COMMENT ON MACRO _geostpp.projected IS 'Geometry from its own CRS into the working one; infinite if that fails.';

CREATE OR REPLACE MACRO _geostpp.working(shape) AS
    CASE WHEN {unit_km} IS NULL OR coalesce(ST_CRS(shape) = ST_CRS(ST_SetCRS(ST_Point(0, 0), {crs})), true)
    THEN shape::GEOMETRY
    WHEN NOT isfinite(ST_XMax(_geostpp.projected(shape)))
    THEN error('DuckDB cannot project some geometry into the working CRS; check its CRS, or import it with geostpp')
    ELSE _geostpp.projected(shape) END;
COMMENT ON MACRO _geostpp.working IS 'Geometry in the working CRS, which it is taken to be in if it names none.';

CREATE OR REPLACE MACRO _geostpp.like_degrees(shape) AS
    ST_CRS(shape) IS NULL AND _geostpp.unit_km() < 0.01
    AND greatest(-ST_XMin(shape), ST_XMax(shape), -ST_YMin(shape), ST_YMax(shape)) <= 180;
COMMENT ON MACRO _geostpp.like_degrees IS 'Whether geometry names no CRS and looks like longitude and latitude.';

CREATE OR REPLACE MACRO _geostpp.refuse_degrees(what) AS error(
    what || ' seems to be in degrees but names no CRS; give it one, as in ST_SetCRS(geom, ''EPSG:4326'')'
);
COMMENT ON MACRO _geostpp.refuse_degrees IS 'The error for longitude and latitude with no CRS.';

CREATE OR REPLACE MACRO _geostpp.utc(moment) AS make_timestamp(epoch_us(moment));
COMMENT ON MACRO _geostpp.utc IS 'A date or time as a TIMESTAMP in UTC, whatever the session''s time zone.';

CREATE OR REPLACE MACRO _geostpp.middle(moment, unit) AS
    CASE WHEN date_trunc(unit, moment) = moment
    THEN make_timestamp((epoch_us(moment) + epoch_us(moment + ('1 ' || unit)::INTERVAL)) // 2)
    ELSE moment END;
COMMENT ON MACRO _geostpp.middle IS 'The middle of the day, week, month, quarter or year that starts at a time; else that time.';

CREATE OR REPLACE MACRO _geostpp.instant(moment, relation) AS _geostpp.middle(
    _geostpp.utc(moment),
    CASE WHEN typeof(moment) = 'DATE' THEN 'day' ELSE (
        SELECT max(nullif(_i.properties ->> 'resolution', 'exact')) FROM _geostpp.inputs AS _i
        WHERE lower(_i.name) = lower(relation)
    ) END
);
COMMENT ON MACRO _geostpp.instant IS 'The instant at which a study puts an event of a table.';

CREATE OR REPLACE MACRO _geostpp.unknown(kind, wanted, known) AS error(format(
    'there is no {} named ''{}''; {}', kind, coalesce(wanted::VARCHAR, 'NULL'),
    coalesce('choose from ' || array_to_string(list_sort(known), ', '), 'there are none')
));
COMMENT ON MACRO _geostpp.unknown IS 'The error for a name that is not among those known.';

CREATE OR REPLACE MACRO _geostpp.properties(wanted_kind, wanted) AS TABLE
SELECT coalesce(_a._found, _geostpp.unknown(wanted_kind, wanted, _a._names)) AS _properties
FROM (
    SELECT first(_i.properties) FILTER (lower(_i.name) = lower(wanted)) AS _found, list(_i.name) AS _names
    FROM _geostpp.inputs AS _i WHERE _i.kind = wanted_kind
) AS _a;
COMMENT ON MACRO TABLE _geostpp.properties IS 'One row with the properties of an import, which must exist.';

CREATE OR REPLACE MACRO _geostpp.imported(wanted) AS TABLE
FROM query('FROM "' || replace(wanted, '"', '""') || '"');
COMMENT ON MACRO TABLE _geostpp.imported IS 'The table of an import, whatever letters its name has.';

CREATE OR REPLACE MACRO _geostpp.shapes(relation, dimension) AS TABLE
SELECT _s.*, row_number() OVER () AS _row, CASE
    WHEN ST_IsEmpty(_s.geom) THEN NULL
    WHEN ST_Dimension(_s.geom) <> dimension OR (dimension = 0 AND ST_GeometryType(_s.geom) <> 'POINT') THEN error(
        format('''{}'' must hold {}, but has a {}', relation, ['points', 'lines', 'polygons'][dimension + 1],
               ST_GeometryType(_s.geom)))
    WHEN (SELECT bool_and(_geostpp.like_degrees(geom)) FROM query_table(relation) WHERE geom IS NOT NULL)
        THEN _geostpp.refuse_degrees('''' || relation || '''')
    WHEN dimension = 2 THEN ST_CollectionExtract(ST_MakeValid(_geostpp.working(_s.geom)), 3)
    ELSE _geostpp.working(_s.geom)
END AS _geom
FROM query_table(relation) AS _s;
COMMENT ON MACRO TABLE _geostpp.shapes IS 'A table with its rows numbered, and its geometry checked and projected.';

CREATE OR REPLACE MACRO _geostpp.side(wanted) AS (
    SELECT coalesce(_a._km, _geostpp.unknown('forecast', wanted, _a._names)) / _geostpp.unit_km()
    FROM (
        SELECT first((_r.details ->> 'cell_km')::DOUBLE) FILTER (_r.name = wanted) AS _km, list(_r.name) AS _names
        FROM _geostpp.results AS _r WHERE _r.kind = 'forecast'
    ) AS _a
);
COMMENT ON MACRO _geostpp.side IS 'The side of the cells of a forecast, which must exist, in units of the CRS.';

CREATE OR REPLACE MACRO _geostpp.periods(wanted) AS TABLE
SELECT _p.period_start, _p.period_end FROM _geostpp.total_risk AS _p WHERE _p.result = wanted
UNION ALL SELECT NULL, NULL WHERE _geostpp.side(wanted) < 0;  -- with no rows to read, a wrong name would pass
COMMENT ON MACRO TABLE _geostpp.periods IS 'The periods of a forecast, which must exist.';

CREATE OR REPLACE MACRO _geostpp.cells(wanted) AS TABLE
SELECT _r.cell_id, _r.geom::GEOMETRY AS _cell,
    floor((ST_XMin(_r.geom) + ST_XMax(_r.geom)) / 2 / _geostpp.side(wanted))::BIGINT AS _i,
    floor((ST_YMin(_r.geom) + ST_YMax(_r.geom)) / 2 / _geostpp.side(wanted))::BIGINT AS _j
FROM _geostpp.risk AS _r
WHERE _r.result = wanted AND _r.period_start = (SELECT min(_p.period_start) FROM _geostpp.periods(wanted) AS _p);
COMMENT ON MACRO TABLE _geostpp.cells IS 'The cells of a forecast, numbered eastwards and northwards from the origin.';

CREATE OR REPLACE MACRO _geostpp.spanned(low, high, side) AS range(
    TRY_CAST(floor((low - 1e-9 / _geostpp.unit_km()) / side) AS BIGINT),
    TRY_CAST(floor((high + 1e-9 / _geostpp.unit_km()) / side) AS BIGINT) + 1
);
COMMENT ON MACRO _geostpp.spanned IS 'The numbers of the columns or rows of a grid that an interval touches.';

CREATE OR REPLACE MACRO _geostpp.near_cells(wanted, relation) AS TABLE
SELECT _n.*, unnest(_geostpp.spanned(ST_YMin(_n._geom), ST_YMax(_n._geom), _geostpp.side(wanted))) AS _j
FROM (
    SELECT _s._row, _s._geom, _s._block,
        unnest(_geostpp.spanned(ST_XMin(_s._geom), ST_XMax(_s._geom), _geostpp.side(wanted))) AS _i
    FROM query_table(relation) AS _s
) AS _n;
COMMENT ON MACRO TABLE _geostpp.near_cells IS 'Each shape with the numbers of the cells that its extent touches.';

CREATE OR REPLACE MACRO _geostpp.located(wanted, numbered) AS TABLE
WITH _whole AS (SELECT _s._row, _s._geom, NULL AS _block FROM query_table(numbered) AS _s)
SELECT _n._row, arg_min(_c.cell_id, (_c._j, -_c._i)) AS cell_id
FROM _geostpp.near_cells(wanted, '_whole') AS _n JOIN _geostpp.cells(wanted) AS _c USING (_i, _j)
WHERE ST_Distance(_c._cell, _n._geom) <= 1e-9 / _geostpp.unit_km()
GROUP BY _n._row;
COMMENT ON MACRO TABLE _geostpp.located IS 'The cell of each point. On a border, it is that to the east or south.';

-- Shapes are cut into blocks of 16 by 16 cells first, so that a cell meets only the vertices near it.
-- Cells grow by a margin for lines, which rounding may have moved off the border that they follow.
CREATE OR REPLACE MACRO _geostpp.pieces(wanted, numbered, margin) AS TABLE
WITH _grid AS MATERIALIZED (SELECT _c.*, (_c._i >> 4, _c._j >> 4) AS _block FROM _geostpp.cells(wanted) AS _c),
_blocks AS (
    SELECT _c._block, ST_Expand(ST_Envelope_Agg(_c._cell), margin)::GEOMETRY AS _box FROM _grid AS _c GROUP BY _c._block
),
_parts AS MATERIALIZED (
    SELECT _s._row, _b._block,
        ST_CollectionExtract(ST_Intersection(_s._geom, _b._box), ST_Dimension(_s._geom) + 1) AS _geom
    FROM query_table(numbered) AS _s JOIN _blocks AS _b ON ST_Intersects(_s._geom, _b._box)
),
_met AS (
    SELECT _n._row, _n._geom, _c.cell_id, _c._i, _c._j,
        CASE WHEN margin > 0 THEN ST_Buffer(_c._cell, margin, 1) ELSE _c._cell END AS _cell
    FROM _geostpp.near_cells(wanted, '_parts') AS _n JOIN _grid AS _c USING (_i, _j, _block)
    WHERE margin = 0 OR ST_Distance(_n._geom, _c._cell) <= margin
)
SELECT _m.* EXCLUDE (_geom), ST_Intersection(_m._geom, _m._cell) AS _piece FROM _met AS _m;
COMMENT ON MACRO TABLE _geostpp.pieces IS 'The part of each line or polygon in each cell of a forecast.';

CREATE OR REPLACE MACRO _geostpp.expected(wanted, polygons) AS TABLE
WITH _shares AS MATERIALIZED (
    SELECT _p._row, _p.cell_id, ST_Area(_p._piece) / ST_Area(_p._cell) AS _share
    FROM _geostpp.pieces(wanted, polygons, 0) AS _p
)
SELECT _s._row, _r.period_start, sum(_s._share * _r.area_km2) AS covered_km2, sum(_s._share * _r.expected) AS expected
FROM _shares AS _s JOIN _geostpp.risk AS _r USING (cell_id)
WHERE _r.result = wanted
GROUP BY _s._row, _r.period_start;
COMMENT ON MACRO TABLE _geostpp.expected IS 'The expected count of each polygon and period of a forecast.';

CREATE OR REPLACE MACRO _geostpp.members(points, polygons) AS TABLE
WITH _ranked AS (
    SELECT _a._row, _a._geom, row_number() OVER (ORDER BY ST_Area(_a._geom)::FLOAT, _a.area_id, _a._row) AS _rank
    FROM (FROM query_table(polygons) UNION ALL BY NAME SELECT NULL::VARCHAR AS area_id WHERE false) AS _a
),
_pairs AS MATERIALIZED (
    SELECT _e._row AS _point, _a._row AS _polygon, _a._rank, _e._geom
    FROM query_table(points) AS _e JOIN _ranked AS _a ON ST_Intersects(_a._geom, _e._geom)
),
_shared AS MATERIALIZED (FROM _pairs AS _p QUALIFY count(*) OVER (PARTITION BY _p._point) > 1),
_bordering AS MATERIALIZED (
    SELECT _p._point, _p._polygon, _p._rank, ST_Touches(_a._geom, _p._geom) AS _border
    FROM _shared AS _p JOIN query_table(polygons) AS _a ON _a._row = _p._polygon
)
SELECT _p._point, _p._polygon FROM _pairs AS _p ANTI JOIN (
    FROM _bordering AS _b WHERE _b._border QUALIFY _b._rank > min(_b._rank) OVER (PARTITION BY _b._point)
) AS _again USING (_point, _polygon);
COMMENT ON MACRO TABLE _geostpp.members IS 'The polygons of each point. Of those that it borders, only the smallest.';
