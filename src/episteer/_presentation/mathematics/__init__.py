"""Expressions set as MathML or LaTeX."""
