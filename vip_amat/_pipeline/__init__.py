"""`prepare`, and each entry point as a list of steps."""
