"""AMAT with a soft rank: from the speckles' covariance to a map of fluxes."""
