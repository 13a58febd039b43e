"""Radial profiles, peaks and the threshold."""
