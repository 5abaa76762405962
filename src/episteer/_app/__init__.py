"""The workbench: the public functions and their sections, in a browser."""
