"""Blocks as terminal text, HTML or LaTeX, and files written whole."""
