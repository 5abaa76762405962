"""Limits on model and data files, far above real use, so that no input can exhaust time or memory."""

FILE_BYTES = 2**20
NESTING = 40
STATES = 500
NAMES = 5000
EXPANDED_TERMS = 200_000
EXPANDED_DEPTH = 150
MISTAKES = 100
DATA_BYTES = 8 * 2**20
DATA_ROWS = 50_000
