"""The recommended model: a layered Cox process, blended with kernel maps by how well each forecast."""
