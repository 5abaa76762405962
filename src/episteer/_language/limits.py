"""Limits on a model file, far above real use, so that no input can exhaust time or memory."""

FILE_BYTES = 2**20
NESTING = 40
STATES = 500
NAMES = 5000
EXPANDED_TERMS = 200_000
EXPANDED_DEPTH = 150
MISTAKES = 100
