"""Users' files in; results and figures out."""
