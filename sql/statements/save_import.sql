INSERT INTO _geostpp.imports (
    name, imported_at, source, rows_read, rows_kept, rows_rejected, rows_present, duplicates, repeats, outside,
    detected, notes
)
VALUES (
    $name, now()::TIMESTAMP, $source, $rows_read, $rows_kept, $rows_rejected, $rows_present, $duplicates, $repeats,
    $outside, $detected, $notes
);
