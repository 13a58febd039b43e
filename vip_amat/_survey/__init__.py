"""A table of targets: its rows, their stamps and tasks, and the gathered results."""
