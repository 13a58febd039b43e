"""Real and simulated ADI sequences."""

from .._inputs.data import AdiData
from ._betapic import load_betapic
from ._simulate import simulate_adi

__all__ = ["AdiData", "load_betapic", "simulate_adi"]
