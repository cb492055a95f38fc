CREATE OR REPLACE VIEW quadrat_counts AS
SELECT result AS test, cell_id, geom, area_km2, observed, expected, pearson FROM _geostpp.quadrat_counts;

CREATE OR REPLACE VIEW test_replicates AS
SELECT result AS test, statistic, replicate, value FROM _geostpp.test_replicates ORDER BY rowid;
