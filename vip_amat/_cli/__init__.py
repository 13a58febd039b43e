"""The vip-amat command."""
