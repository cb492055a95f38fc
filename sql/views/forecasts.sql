CREATE OR REPLACE VIEW risk AS
SELECT
    result AS forecast, period_start, period_end, cell_id, geom, area_km2, expected, p_any,
    intensity, intensity_sd, intensity_q05, intensity_q50, intensity_q95, p_exceed
FROM _geostpp.risk;

CREATE OR REPLACE VIEW area_risk AS
SELECT result AS forecast, period_start, period_end, area_id, geom, expected, p_any, lower, upper
FROM _geostpp.area_risk;

CREATE OR REPLACE VIEW total_risk AS
SELECT result AS forecast, period_start, period_end, expected, p_any, lower, upper FROM _geostpp.total_risk;
