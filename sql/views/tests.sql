CREATE OR REPLACE VIEW quadrat_counts AS
SELECT result AS test, cell_id, geom, area_km2, observed, expected, pearson FROM _geostpp.quadrat_counts;

CREATE OR REPLACE VIEW test_replicates AS
SELECT result AS test, statistic, replicate, value FROM _geostpp.test_replicates ORDER BY rowid;

CREATE OR REPLACE VIEW separability AS
SELECT result AS test, part, first_value, second_value, first_class, second_class, joint, separable, difference
FROM _geostpp.separability
ORDER BY rowid;

CREATE OR REPLACE VIEW separability_maps AS
SELECT result AS test, part, slice, label, cell_id, geom, area_km2, joint, separable, difference
FROM _geostpp.separability_maps;

CREATE OR REPLACE VIEW separability_tests AS
SELECT result AS test, first_variable, second_variable, part, events, method, statistic, value, p_value,
    p_adjusted, note
FROM _geostpp.separability_tests
ORDER BY rowid;
