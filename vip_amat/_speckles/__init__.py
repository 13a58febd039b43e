"""The soft rank: its speckle model, map, fits, errors and limits."""
