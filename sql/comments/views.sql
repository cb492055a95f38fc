-- The comments of the views in sql/views. The table of the same name in _geostpp is marked as standing behind it.
VALUES
('results', 'One row for each fit, forecast, simulation or other result.'),
('imports', 'The report of each import or append.'),
('rejected_rows', 'Rows that an import set aside, with their reasons.'),
('event_places', 'The cell or area for which the events of an import at (x, y) stand.'),
('tracks', 'The line of each event of imported tracks that moved.'),
('scores', 'Each metric of a whole forecast.');
