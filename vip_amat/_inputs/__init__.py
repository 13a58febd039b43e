"""From arrays to a checked observation."""
