"""Pontryagin's conditions as formulas."""
