INSERT INTO _geostpp.imports (
    name, imported_at, source, rows_read, rows_kept, rows_rejected, rows_present, duplicates, repeats, outside,
    detected, notes
)
VALUES (
    $name, make_timestamp(epoch_us(now())), $source, $rows_read, $rows_kept, $rows_rejected, $rows_present,
    $duplicates, $repeats, $outside, $detected, $notes
);
