"""One run of a model: its measures, its faults and its output times."""
