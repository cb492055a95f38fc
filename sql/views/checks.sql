CREATE OR REPLACE VIEW residuals AS
SELECT result AS name, period_start, period_end, cell_id, geom, area_km2, observed, expected, raw, pearson,
    pit, smoothed
FROM _geostpp.residuals;

CREATE OR REPLACE VIEW area_residuals AS
SELECT result AS name, period_start, period_end, area_id, geom, area_km2, observed, expected, raw, pearson,
    pit
FROM _geostpp.area_residuals;

CREATE OR REPLACE VIEW mesh_residuals AS
SELECT result AS name, period_start, period_end, voronoi_id, geom, area_km2, observed, expected, raw, pearson,
    pit
FROM _geostpp.mesh_residuals;

CREATE OR REPLACE VIEW period_residuals AS
SELECT result AS name, period_start, period_end, observed, expected, raw, pearson, lower, upper
FROM _geostpp.period_residuals;

CREATE OR REPLACE VIEW binned_residuals AS
SELECT result AS name, against, bin, label, low, high, observed, expected, raw, pearson, lower, upper
FROM _geostpp.binned_residuals;

CREATE OR REPLACE VIEW cumulative_residuals AS
SELECT result AS name, against, value, observed, expected, raw, lower, upper
FROM _geostpp.cumulative_residuals;

CREATE OR REPLACE VIEW pit_histogram AS
SELECT result AS name, low, high, observed, expected, lower, upper
FROM _geostpp.pit_histogram;

CREATE OR REPLACE VIEW checks AS
SELECT result AS name, subject, verdict, p_value, finding, advice
FROM _geostpp.checks;

CREATE OR REPLACE VIEW check_envelopes AS
SELECT result AS name, subject, r_km, lag_days, estimate, theory, lower, upper,
    mean, pointwise_lower, pointwise_upper, p_value
FROM _geostpp.check_envelopes;
