"""A `Detection`, its files, and folders that change as a whole."""
