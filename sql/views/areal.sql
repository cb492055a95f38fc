CREATE OR REPLACE VIEW relative_risk AS
SELECT a.result AS fit, a.outcome, a.area_id, a.geom, a.observed, a.expected, a.fitted, a.relative_risk,
    a.lower, a.upper, a.p_exceed, a.p_zero, a.p_absent, a.pearson, r.converged
FROM _geostpp.relative_risk AS a JOIN _geostpp.results AS r ON r.name = a.result
ORDER BY a.rowid;

CREATE OR REPLACE VIEW area_fields AS
SELECT a.result AS fit, a.field, a.area_id, a.geom, a.estimate, a.sd, a.lower, a.upper, r.converged
FROM _geostpp.area_fields AS a JOIN _geostpp.results AS r ON r.name = a.result
ORDER BY a.rowid;

CREATE OR REPLACE VIEW convergence AS
SELECT c.result AS fit, c.parameter, c.r_hat, c.effective_size, c.mixed, c.divergences, r.converged
FROM _geostpp.convergence AS c JOIN _geostpp.results AS r ON r.name = c.result
ORDER BY c.rowid;

CREATE OR REPLACE VIEW posterior_draws AS
SELECT result AS fit, parameter, chain, draw, value, diverged FROM _geostpp.posterior_draws;

CREATE OR REPLACE VIEW loading_densities AS
SELECT result AS fit, parameter, low, high, prior, posterior FROM _geostpp.loading_densities;

CREATE OR REPLACE VIEW structure_comparisons AS
SELECT result AS comparison, structure, dic, pd, dic_median, pd_median, waic, pd_waic, waic_difference,
    waic_difference_se, r_hat, divergences, converged
FROM _geostpp.structure_comparisons;

CREATE OR REPLACE VIEW simulated_counts AS
SELECT result AS simulation, replicate, outcome, area_id, count FROM _geostpp.simulated_counts;

CREATE OR REPLACE VIEW simulated_areas AS
SELECT result AS simulation, outcome, area_id, geom, first_count, mean, lower, upper
FROM _geostpp.simulated_areas;
