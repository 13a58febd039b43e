"""What a field holds: sources, extended light and the PSF, and their joint fit."""
