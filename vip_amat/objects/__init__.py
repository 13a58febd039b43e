"""AMAT and L1-LRA in VIP's object interface."""

from ._postproc import PPAMAT, PPL1LRA, AMATBuilder, L1LRABuilder

__all__ = ["PPAMAT", "PPL1LRA", "AMATBuilder", "L1LRABuilder"]
