"""A model compiled once: integration and measures."""
