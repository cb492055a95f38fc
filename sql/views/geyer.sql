CREATE OR REPLACE VIEW scale_search AS
SELECT result AS fit, candidate, scales, scale, r_km, lag_days, saturation, gamma, aic, converged
FROM _geostpp.scale_search ORDER BY rowid;
