"""Compiled kernels. They see only arrays, release the GIL and never import VIP."""
