"""The files that users keep: results and checkpoints, with all that opens older ones."""
