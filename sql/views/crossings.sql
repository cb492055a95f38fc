CREATE OR REPLACE VIEW crossings AS
SELECT
    result AS crossings, feature_id, geom, probability, probability_se, lower, upper, expected, expected_se,
    share_outside
FROM _geostpp.crossings;

CREATE OR REPLACE VIEW crossing_tracks AS
SELECT result AS crossings, replicate, event_id, geom, crosses FROM _geostpp.crossing_tracks;
