"""The soft rank: the covariance of the speckles on patches, its cost, and its maps."""
