"""Simulated sequences."""
