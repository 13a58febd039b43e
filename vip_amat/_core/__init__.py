"""Geometry, solvers and scheduling in NumPy. Nothing here imports VIP."""
