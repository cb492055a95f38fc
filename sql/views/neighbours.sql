CREATE OR REPLACE VIEW neighbours AS
SELECT result AS graph, area_id, neighbour_id, weight, geom FROM _geostpp.neighbours;

CREATE OR REPLACE VIEW neighbour_areas AS
SELECT result AS graph, area_id, geom, neighbours, component FROM _geostpp.neighbour_areas;
