"""The speckle models: low rank in L2 and L1, and the covariance."""
