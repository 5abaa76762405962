"""Optimal control: the problem, one file a method, and the verification."""
