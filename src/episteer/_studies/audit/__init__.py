"""A paper's claims, recomputed."""
