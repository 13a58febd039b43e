"""Real and simulated ADI sequences."""

from ._betapic import load_betapic
from ._data import AdiData
from ._simulate import simulate_adi

__all__ = ["AdiData", "load_betapic", "simulate_adi"]
