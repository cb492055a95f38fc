CREATE OR REPLACE MACRO risk_at(forecast, point) AS TABLE
WITH _given AS (SELECT 1 AS _row, point AS _shape),
_point AS (
    SELECT _g._row, _geostpp.like_degrees(_g._shape) AS _doubtful, CASE
        WHEN ST_GeometryType(_g._shape) <> 'POINT'
        THEN error('risk_at takes a point; for other shapes see risk_in_areas and risk_along_lines')
        ELSE _geostpp.working(_g._shape)
    END AS _geom
    FROM _given AS _g
)
SELECT _r.* EXCLUDE (result)
FROM (
    SELECT CASE WHEN _l.cell_id IS NULL AND _p._doubtful THEN _geostpp.refuse_degrees('the point') ELSE _l.cell_id END AS _id
    FROM _point AS _p LEFT JOIN _geostpp.located(forecast, '_point') AS _l USING (_row)
) AS _found
JOIN _geostpp.risk AS _r ON _r.cell_id = _found._id AND _r.result = forecast
JOIN _geostpp.periods(forecast) AS _t ON _t.period_start = _r.period_start
ORDER BY _r.period_start;
COMMENT ON MACRO TABLE risk_at IS 'The cell of a forecast that holds a point, with its risk in each period.';

CREATE OR REPLACE MACRO risk_at_points(forecast, points) AS TABLE
WITH _points AS MATERIALIZED (FROM _geostpp.shapes(points, 0))
SELECT _p.* EXCLUDE (_row, _geom), _t.*, _r.* EXCLUDE (result, period_start, period_end, geom)
FROM _points AS _p CROSS JOIN _geostpp.periods(forecast) AS _t
LEFT JOIN _geostpp.located(forecast, '_points') AS _l ON _l._row = _p._row
LEFT JOIN (FROM _geostpp.risk AS _k WHERE _k.result = forecast) AS _r
    ON _r.cell_id = _l.cell_id AND _r.period_start = _t.period_start
ORDER BY _p._row, _t.period_start;
COMMENT ON MACRO TABLE risk_at_points IS 'Each row of a table of points with the risk of its cell in each period.';

CREATE OR REPLACE MACRO risk_in_areas(forecast, areas) AS TABLE
WITH _areas AS MATERIALIZED (FROM _geostpp.shapes(areas, 2))
SELECT _a.* EXCLUDE (_row, _geom), _t.*, coalesce(_x.covered_km2, 0) AS covered_km2, coalesce(_x.expected, 0) AS expected
FROM _areas AS _a CROSS JOIN _geostpp.periods(forecast) AS _t
LEFT JOIN _geostpp.expected(forecast, '_areas') AS _x ON _x._row = _a._row AND _x.period_start = _t.period_start
ORDER BY _a._row, _t.period_start;
COMMENT ON MACRO TABLE risk_in_areas IS
    'Each row of a table of polygons with its expected count in each period, summed over cells by share of area.';

CREATE OR REPLACE MACRO risk_along_lines(forecast, lines, width_km := 1) AS TABLE
WITH _lines AS MATERIALIZED (FROM _geostpp.shapes(lines, 1)),
_cut AS MATERIALIZED (
    SELECT _p.* REPLACE (ST_CollectionExtract(_p._piece, 2) AS _piece)
    FROM _geostpp.pieces(forecast, '_lines', 1e-7 / _geostpp.unit_km()) AS _p
),
_crossed AS MATERIALIZED (FROM _cut AS _p WHERE ST_Length(_p._piece) > 0),
_lengths AS MATERIALIZED (  -- a stretch on a border belongs to the cell east or south of it
    SELECT _p._row, _p.cell_id, _geostpp.unit_km() * (
        ST_Length(_p._piece) - coalesce(ST_Length(ST_Intersection(_p._piece, _east._cell)), 0)
        - coalesce(ST_Length(ST_Intersection(_p._piece, _south._cell)), 0)
    ) AS _km
    FROM _crossed AS _p
    LEFT JOIN _crossed AS _east ON _east._row = _p._row AND _east._i = _p._i + 1 AND _east._j = _p._j
    LEFT JOIN _crossed AS _south ON _south._row = _p._row AND _south._i = _p._i AND _south._j = _p._j - 1
),
_sums AS (
    SELECT _p._row, _r.period_start, sum(_p._km) AS _km, sum(_p._km * _r.intensity) AS _sum, max(_r.intensity) AS _top
    FROM _lengths AS _p JOIN _geostpp.risk AS _r USING (cell_id)
    WHERE _r.result = forecast AND _p._km > 1e-6
    GROUP BY _p._row, _r.period_start
)
SELECT _l.* EXCLUDE (_row, _geom), _t.*, coalesce(_x._km, 0) AS covered_km, _x._sum / _x._km AS intensity,
    _x._top AS intensity_max,
    coalesce(_x._sum, 0) * CASE WHEN width_km > 0 THEN width_km ELSE error('width_km must be positive') END AS expected
FROM _lines AS _l CROSS JOIN _geostpp.periods(forecast) AS _t
LEFT JOIN _sums AS _x ON _x._row = _l._row AND _x.period_start = _t.period_start
ORDER BY _l._row, _t.period_start;
COMMENT ON MACRO TABLE risk_along_lines IS
    'Each row of a table of lines with the intensity along it, and the expected count of a strip, in each period.';

CREATE OR REPLACE MACRO riskiest_cells(forecast, n := 10, measure := 'expected') AS TABLE
WITH _measured AS (
    SELECT _r.*, CASE measure
        WHEN 'expected' THEN _r.expected WHEN 'p_any' THEN _r.p_any
        WHEN 'intensity' THEN _r.intensity WHEN 'p_exceed' THEN _r.p_exceed
        ELSE _geostpp.unknown('measure', measure, ['expected', 'p_any', 'intensity', 'p_exceed'])
    END AS _risk
    FROM _geostpp.risk AS _r WHERE _r.result = forecast
),
_ordered AS (
    SELECT row_number() OVER _order AS rank, _r.* EXCLUDE (result, _risk),
        sum(_r.expected) OVER _order / sum(_r.expected) OVER (PARTITION BY _r.period_start) AS cumulative_share
    FROM _measured AS _r
    WINDOW _order AS (PARTITION BY _r.period_start ORDER BY _r._risk DESC NULLS LAST, _r.cell_id ASC)
)
SELECT _o.* FROM _ordered AS _o WHERE _o.rank <= n
UNION ALL BY NAME SELECT NULL::BIGINT AS rank WHERE _geostpp.side(forecast) < 0
ORDER BY period_start, rank;
COMMENT ON MACRO TABLE riskiest_cells IS 'The n cells of each period of a forecast that rank highest by a measure.';
