"""Finding what a field holds, measuring it, and saying what would have been found."""
