UPDATE _geostpp.results
SET parent = NULL, orphaned = true, notes = list_append(notes, $note)
WHERE parent = $parent
