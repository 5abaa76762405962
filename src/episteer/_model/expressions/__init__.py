"""Expressions as trees, and their values in several algebras."""
