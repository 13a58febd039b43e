"""What it takes to stand in for VIP's `pca_annular` and `pca`."""
