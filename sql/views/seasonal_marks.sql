CREATE OR REPLACE VIEW mark_densities AS
SELECT result AS fit, part, value, density, p_above, observed_above FROM _geostpp.mark_densities ORDER BY rowid;
