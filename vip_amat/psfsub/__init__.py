"""AMAT and L1-LRA in place of VIP's `pca_annular` and `pca`."""

from ._annular import amat_annular, l1lra_annular
from ._fullframe import amat, l1lra

__all__ = ["amat", "amat_annular", "l1lra", "l1lra_annular"]
