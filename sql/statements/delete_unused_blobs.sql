DELETE FROM _geostpp.blobs WHERE digest NOT IN (SELECT unnest(blobs) FROM _geostpp.results)
