"""From maps to companions: the threshold, the search, the fit and the limits."""
