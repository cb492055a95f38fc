CREATE OR REPLACE VIEW summaries AS
SELECT
    result AS summary, r_km, lag_days, estimate, theory, lower, upper,
    mean, pointwise_lower, pointwise_upper, p_value, statistic
FROM _geostpp.summaries
ORDER BY rowid;

CREATE OR REPLACE VIEW tests AS
SELECT result AS test, statistic, value, p_value FROM _geostpp.tests ORDER BY rowid;
