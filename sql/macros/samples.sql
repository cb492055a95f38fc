CREATE OR REPLACE MACRO _geostpp.raster_index(place, cells) AS
    CASE WHEN place BETWEEN -1e-9 AND cells + 1e-9 THEN least(floor(place + 1e-9), cells - 1)::INTEGER END;
COMMENT ON MACRO _geostpp.raster_index IS 'The row or column at a distance in cells. The last edge is the last cell''s.';

-- A union by name with no rows supplies the columns that only a stack needs.
CREATE OR REPLACE MACRO sample_raster(raster, events) AS TABLE
WITH _events AS MATERIALIZED (FROM _geostpp.shapes(events, 0)),
_raster AS NOT MATERIALIZED (
    FROM _geostpp.imported(raster) UNION ALL BY NAME
    SELECT NULL::INTEGER AS "row", NULL::INTEGER AS col, NULL::BIGINT AS value,
        NULL::TIMESTAMP AS period_start, NULL::TIMESTAMP AS period_end
    WHERE false
),
_grid AS MATERIALIZED (
    SELECT unnest(json_transform(_p._properties, '{"west": "DOUBLE", "north": "DOUBLE", "dx": "DOUBLE", "dy": "DOUBLE",
        "rows": "INTEGER", "columns": "INTEGER", "labels": "MAP(VARCHAR, VARCHAR)"}'))
    FROM _geostpp.properties('raster', raster) AS _p
),
_layers AS MATERIALIZED (SELECT DISTINCT _r.period_start, _r.period_end FROM _raster AS _r WHERE _r.period_start IS NOT NULL),
_places AS MATERIALIZED (
    SELECT _e._row, _geostpp.instant(_e.t, events) AS _t,
        _geostpp.raster_index((_g.north - ST_Y(_e._geom)) / _g.dy, _g.rows) AS _j,
        _geostpp.raster_index((ST_X(_e._geom) - _g.west) / _g.dx, _g.columns) AS _i
    FROM (FROM _events UNION ALL BY NAME SELECT NULL::DATE AS t WHERE false) AS _e, _grid AS _g
),
_keys AS MATERIALIZED (
    SELECT _p._row, _p._i, _p._j, CASE
        WHEN _p._t < _l.period_end THEN _l.period_start
        WHEN EXISTS (FROM _layers) AND (SELECT count(_q._t) = 0 FROM _places AS _q)
        THEN error(format('''{}'' varies in time, so ''{}'' needs times in a column t', raster, events))
    END AS _layer
    FROM _places AS _p ASOF LEFT JOIN _layers AS _l ON _p._t >= _l.period_start
),
_values AS (
    SELECT _k._row, _r.value FROM _keys AS _k
    JOIN _raster AS _r ON _r."row" = _k._j AND _r.col = _k._i AND _r.period_start IS NOT DISTINCT FROM _k._layer
)
SELECT _e.* EXCLUDE (_row, _geom), _v.value, _g.labels[_v.value::VARCHAR] AS label
FROM _events AS _e CROSS JOIN _grid AS _g LEFT JOIN _values AS _v ON _v._row = _e._row
ORDER BY _e._row;
COMMENT ON MACRO TABLE sample_raster IS 'Each event with the value and label of an imported raster at its place and time.';

CREATE OR REPLACE MACRO sample_series(series, events) AS TABLE
WITH _events AS MATERIALIZED (
    SELECT _e.*, row_number() OVER () AS _row, _geostpp.instant(_e.t, events) AS _t FROM query_table(events) AS _e
    WHERE (SELECT _p._properties IS NOT NULL FROM _geostpp.properties('series', series) AS _p)
),
_series AS (
    FROM _geostpp.imported(series) UNION ALL BY NAME
    SELECT NULL::TIMESTAMP AS period_start, NULL::TIMESTAMP AS period_end WHERE false
),
_keys AS (
    SELECT _e._row, CASE WHEN _e._t < _s.period_end THEN _s.period_start END AS _start
    FROM _events AS _e ASOF JOIN _series AS _s ON _e._t >= _s.period_start
)
SELECT _e.* EXCLUDE (_row, _t), _s.* EXCLUDE (period_start, period_end)
FROM _events AS _e LEFT JOIN _keys AS _k ON _k._row = _e._row LEFT JOIN _series AS _s ON _s.period_start = _k._start
ORDER BY _e._row;
COMMENT ON MACRO TABLE sample_series IS 'Each event with the columns of an imported series at its time.';
