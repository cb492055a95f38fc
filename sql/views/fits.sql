CREATE OR REPLACE VIEW parameters AS
SELECT p.result AS fit, p.parameter, p.estimate, p.sd, p.lower, p.upper, p.note, r.converged
FROM _geostpp.parameters AS p JOIN _geostpp.results AS r ON r.name = p.result
ORDER BY p.rowid;

CREATE OR REPLACE VIEW fit_statistics AS
SELECT s.result AS fit, s.statistic, s.value, r.converged
FROM _geostpp.fit_statistics AS s JOIN _geostpp.results AS r ON r.name = s.result
ORDER BY s.rowid;

CREATE OR REPLACE VIEW fitted AS
SELECT result AS fit, period_start, period_end, observed, expected FROM _geostpp.fitted;

CREATE OR REPLACE VIEW fitted_intensity AS
SELECT result AS fit, cell_id, geom, area_km2, expected, intensity FROM _geostpp.fitted_intensity;

CREATE OR REPLACE VIEW field AS
SELECT result AS fit, period_start, period_end, vertex_id, geom, mean, sd FROM _geostpp.field;

CREATE OR REPLACE VIEW fit_mesh AS
SELECT result AS fit, triangle_id, geom FROM _geostpp.fit_mesh;

CREATE OR REPLACE VIEW comparisons AS
SELECT result AS comparison, dropped, criterion, value, difference, converged FROM _geostpp.comparisons;

CREATE OR REPLACE VIEW simulated_events AS
SELECT result AS simulation, replicate, t, geom, event_id, marks, labels FROM _geostpp.simulated_events;

CREATE OR REPLACE VIEW simulated_shapes AS
SELECT result AS simulation, replicate, event_id, mark, geom FROM _geostpp.simulated_shapes;
