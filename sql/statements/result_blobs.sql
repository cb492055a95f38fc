SELECT digest, content
FROM _geostpp.blobs
WHERE digest IN (SELECT unnest(blobs) FROM _geostpp.results WHERE name = ?)
ORDER BY digest, part
