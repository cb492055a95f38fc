CREATE OR REPLACE VIEW exceedance AS
SELECT result AS fit, cell_id, geom, area_km2, probability, probability_sd FROM _geostpp.exceedance;
