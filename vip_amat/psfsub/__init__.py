"""AMAT and L1-LRA in place of VIP's `pca_annular` and `pca`."""

from ._annular import amat_annular, l1lra_annular
from ._fullframe import amat, l1lra
from ._soft import amat_soft

__all__ = ["amat", "amat_annular", "amat_soft", "l1lra", "l1lra_annular"]
