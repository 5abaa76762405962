"""Formulas through SymPy, always under a time limit."""
