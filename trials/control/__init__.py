"""The trial of `optimize`: random optimal control problems against a multistart oracle."""
