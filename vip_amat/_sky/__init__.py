"""The sequence, its geometry, and where a planet falls in it."""
