CREATE OR REPLACE VIEW smooth_terms AS
SELECT result AS fit, part, predictor, term, coefficients, edf FROM _geostpp.smooth_terms ORDER BY rowid;

CREATE OR REPLACE VIEW effect_curves AS
SELECT result AS fit, part, predictor, term, label, value, t, effect, lower, upper
FROM _geostpp.effect_curves
ORDER BY rowid;

CREATE OR REPLACE VIEW effect_maps AS
SELECT result AS fit, part, predictor, term, slice, label, cell_id, geom, area_km2, effect, effect_sd
FROM _geostpp.effect_maps;

CREATE OR REPLACE VIEW quantile_residuals AS
SELECT result AS fit, part, event_id, t, geom, observed, fitted, residual
FROM _geostpp.quantile_residuals
ORDER BY rowid;

CREATE OR REPLACE VIEW residual_dependence AS
SELECT result AS fit, part, curve, r_km, lag_days, pairs, estimate, theory, lower, upper
FROM _geostpp.residual_dependence
ORDER BY rowid;
