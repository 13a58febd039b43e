"""Measuring a disc: a free image and a ring, on top of the scene that the search has fitted."""
