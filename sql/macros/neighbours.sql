-- Space and time are cut into boxes as large as the reach, so an event's neighbours lie in the 27 around it.
CREATE OR REPLACE MACRO space_time_neighbours(events, within_km, within_days) AS TABLE
WITH _reach AS (
    SELECT CASE WHEN within_km >= 0 THEN within_km::DOUBLE + 1e-9 ELSE error('within_km must be 0 or more') END AS _km,
        CASE WHEN within_days >= 0 THEN within_days::DOUBLE + 1e-9 ELSE error('within_days must be 0 or more') END AS _days
),
_places AS (
    SELECT _e._row, _e.event_id, ST_X(_e._geom) * _geostpp.unit_km() AS _x, ST_Y(_e._geom) * _geostpp.unit_km() AS _y,
        epoch_us(_geostpp.instant(_e.t, events)) AS _t
    FROM _geostpp.shapes(events, 0) AS _e
),
_events AS MATERIALIZED (
    SELECT _p.*, _r.*, floor(_p._x / (_r._km + 1e-6))::BIGINT AS _i, floor(_p._y / (_r._km + 1e-6))::BIGINT AS _j,
        floor(_p._t / 86400e6 / (_r._days + 1e-6))::BIGINT AS _k
    FROM _places AS _p, _reach AS _r
),
_around AS (
    SELECT _e.* REPLACE (_e._i + _o._n % 3 - 1 AS _i, _e._j + _o._n // 3 % 3 - 1 AS _j, _e._k + _o._n // 9 - 1 AS _k)
    FROM _events AS _e, range(27) AS _o(_n)
)
SELECT _a.event_id, _b.event_id AS neighbour_id, sqrt((_b._x - _a._x) ** 2 + (_b._y - _a._y) ** 2) AS distance_km,
    (_b._t - _a._t) / 86400e6 AS lag_days
FROM _around AS _a JOIN _events AS _b USING (_i, _j, _k)
WHERE _a._row <> _b._row AND distance_km <= _a._km AND abs(lag_days) <= _a._days;
COMMENT ON MACRO TABLE space_time_neighbours IS
    'Each event with every other that is within a distance and a time of it. A later neighbour has a positive lag.';
