"""From an image of the star to a normalised PSF."""
