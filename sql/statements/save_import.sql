INSERT INTO _geostpp.imports (name, imported_at, source, rows_read, rows_kept, detected, notes)
VALUES ($name, now()::TIMESTAMP, $source, $rows_read, $rows_kept, $detected, $notes);
