CREATE OR REPLACE MACRO _geostpp.timed(relation) AS TABLE
SELECT _e._row, _e._geom, _geostpp.instant(_e.t, relation) AS _t FROM _geostpp.shapes(relation, 0) AS _e;
COMMENT ON MACRO TABLE _geostpp.timed IS 'The number, place and instant of each event of a table.';

CREATE OR REPLACE MACRO _geostpp.during(timed, spans) AS TABLE
SELECT _e._row, _e._geom, _p.period_start
FROM query_table(timed) AS _e ASOF JOIN query_table(spans) AS _p ON _e._t >= _p.period_start
WHERE _e._t < _p.period_end;
COMMENT ON MACRO TABLE _geostpp.during IS 'The events that fall in some half-open periods, each with its period.';

CREATE OR REPLACE MACRO _geostpp.tally(dated, outlines) AS TABLE
SELECT _m._polygon AS _row, _e.period_start, count(*) AS observed
FROM _geostpp.members(dated, outlines) AS _m JOIN query_table(dated) AS _e ON _e._row = _m._point
GROUP BY _m._polygon, _e.period_start;
COMMENT ON MACRO TABLE _geostpp.tally IS 'The number of events in each polygon and period that has any.';

CREATE OR REPLACE MACRO counts_in_areas(events, areas, step := 'year', start_date := NULL, end_date := NULL) AS TABLE
WITH _events AS MATERIALIZED (FROM _geostpp.timed(events)),
_areas AS MATERIALIZED (FROM _geostpp.shapes(areas, 2)),
_asked AS (
    SELECT _geostpp.utc(start_date::TIMESTAMP) AS _start, _geostpp.utc(end_date::TIMESTAMP) AS _end, CASE
        WHEN step IS NULL OR step IN ('year', 'quarter', 'month', 'week', 'day') THEN coalesce(step, 'day')
        ELSE _geostpp.unknown('step', step, ['year', 'quarter', 'month', 'week', 'day'])
    END AS _unit
),
_span AS MATERIALIZED (
    SELECT _k._unit, ('1 ' || _k._unit)::INTERVAL AS _length, coalesce(_k._start, date_trunc(_k._unit, _e._first)) AS _start,
        CASE WHEN _k._end <= _k._start THEN error('end_date must be after start_date')
        ELSE coalesce(_k._end, date_trunc(_k._unit, _e._last) + _length) END AS _end
    FROM _asked AS _k, (SELECT min(_v._t) AS _first, max(_v._t) AS _last FROM _events AS _v) AS _e
),
_periods AS MATERIALIZED (
    SELECT greatest(_s._edge, _s._start) AS period_start, least(_s._edge + _s._length, _s._end) AS period_end
    FROM (SELECT _p.*, unnest(range(date_trunc(_p._unit, _p._start), _p._end, _p._length)) AS _edge FROM _span AS _p) AS _s
    WHERE step IS NOT NULL AND _s._start < _s._end
    UNION ALL SELECT _s._start, _s._end FROM _span AS _s WHERE step IS NULL AND _s._start < _s._end
),
_dated AS MATERIALIZED (FROM _geostpp.during('_events', '_periods'))
SELECT _a.* EXCLUDE (_row, _geom), _t.*, coalesce(_n.observed, 0) AS observed
FROM _areas AS _a CROSS JOIN _periods AS _t
LEFT JOIN _geostpp.tally('_dated', '_areas') AS _n ON _n._row = _a._row AND _n.period_start = _t.period_start
ORDER BY _a._row, _t.period_start;
COMMENT ON MACRO TABLE counts_in_areas IS
    'Each row of a table of polygons with its number of events in each calendar period, zeros included.';

CREATE OR REPLACE MACRO observed_in_cells(forecast, events) AS TABLE
WITH _events AS MATERIALIZED (FROM _geostpp.timed(events)),
_periods AS MATERIALIZED (FROM _geostpp.periods(forecast)),
_dated AS MATERIALIZED (FROM _geostpp.during('_events', '_periods')),
_counts AS (
    SELECT _l.cell_id, _e.period_start, count(*) AS observed
    FROM _geostpp.located(forecast, '_dated') AS _l JOIN _dated AS _e USING (_row)
    GROUP BY _l.cell_id, _e.period_start
)
SELECT _t.*, _r.cell_id, _r.geom, _r.area_km2, coalesce(_n.observed, 0) AS observed, _r.expected,
    coalesce(_n.observed, 0) / nullif(_r.expected, 0) AS ratio
FROM _periods AS _t LEFT JOIN (FROM _geostpp.risk AS _k WHERE _k.result = forecast) AS _r ON _r.period_start = _t.period_start
LEFT JOIN _counts AS _n ON _n.cell_id = _r.cell_id AND _n.period_start = _r.period_start
ORDER BY _t.period_start, _r.cell_id;
COMMENT ON MACRO TABLE observed_in_cells IS 'Observed against expected counts in each cell and period of a forecast.';

CREATE OR REPLACE MACRO observed_in_areas(forecast, events, areas) AS TABLE
WITH _events AS MATERIALIZED (FROM _geostpp.timed(events)),
_areas AS MATERIALIZED (FROM _geostpp.shapes(areas, 2)),
_periods AS MATERIALIZED (FROM _geostpp.periods(forecast)),
_dated AS MATERIALIZED (FROM _geostpp.during('_events', '_periods')),
_covered AS MATERIALIZED (FROM _dated AS _e SEMI JOIN _geostpp.located(forecast, '_dated') AS _l USING (_row))
SELECT _a.* EXCLUDE (_row, _geom), _t.*, coalesce(_x.covered_km2, 0) AS covered_km2,
    coalesce(_n.observed, 0) AS observed, coalesce(_x.expected, 0) AS expected,
    coalesce(_n.observed, 0) / nullif(_x.expected, 0) AS ratio
FROM _areas AS _a CROSS JOIN _periods AS _t
LEFT JOIN _geostpp.expected(forecast, '_areas') AS _x ON _x._row = _a._row AND _x.period_start = _t.period_start
LEFT JOIN _geostpp.tally('_covered', '_areas') AS _n ON _n._row = _a._row AND _n.period_start = _t.period_start
ORDER BY _a._row, _t.period_start;
COMMENT ON MACRO TABLE observed_in_areas IS
    'Each row of a table of polygons with its observed and expected counts in each period of a forecast.';
