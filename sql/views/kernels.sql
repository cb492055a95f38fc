CREATE OR REPLACE VIEW kernel_intensity AS
SELECT result AS summary, period_start, period_end, cell_id, geom, area_km2, expected, intensity
FROM _geostpp.kernel_intensity;

CREATE OR REPLACE VIEW kernel_rate AS
SELECT result AS summary, period_start, period_end, days, observed, expected, rate FROM _geostpp.kernel_rate;

CREATE OR REPLACE VIEW bandwidths AS
SELECT result AS summary, margin, rule, bandwidth, unit, score, chosen FROM _geostpp.bandwidths;
