CREATE OR REPLACE VIEW fit_curves AS
SELECT result AS fit, curve, r_km, lag_days, estimate, theory FROM _geostpp.fit_curves ORDER BY rowid;
