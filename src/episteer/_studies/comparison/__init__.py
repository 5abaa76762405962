"""Strategies ranked by cost-effectiveness."""
