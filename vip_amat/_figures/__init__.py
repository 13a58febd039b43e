"""Every drawing, from arrays and tables."""
