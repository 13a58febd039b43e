"""From users' files and text to arrays."""
