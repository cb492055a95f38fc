-- Scores of a forecast that has since been replaced keep their name, and have no forecast.
CREATE OR REPLACE VIEW scores AS
SELECT s.result AS name, r.parent AS forecast, s.metric, s.value
FROM _geostpp.scores s JOIN _geostpp.results r ON r.name = s.result
ORDER BY s.rowid;

CREATE OR REPLACE VIEW backtests AS
SELECT result AS backtest, model, metric, value FROM _geostpp.backtests;

CREATE OR REPLACE VIEW period_scores AS
SELECT result AS name, model, period_start, period_end, metric, value FROM _geostpp.period_scores;

CREATE OR REPLACE VIEW score_counts AS
SELECT result AS name, model, period_start, period_end, place, area_id, observed, expected, lower, upper,
    pit, log_score, crps
FROM _geostpp.score_counts;

CREATE OR REPLACE VIEW score_curves AS
SELECT result AS name, model, curve, x, y, cases FROM _geostpp.score_curves;
