CREATE OR REPLACE VIEW simulation_trace AS
SELECT result AS simulation, chain, step, events, burn_in FROM _geostpp.simulation_trace ORDER BY rowid;
