"""The one input layer: every entry point checks its arguments and files here."""
