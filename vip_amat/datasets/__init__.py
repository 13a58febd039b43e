"""Real and simulated ADI sequences."""

from .._inputs.data import AdiData
from ._betapic import load_betapic
from ._load import load_sequence
from ._simulate import simulate_adi

__all__ = ["AdiData", "load_betapic", "load_sequence", "simulate_adi"]
