"""Cheap solves for the search: step functions as controls, a fixed grid, and the exact gradient by the adjoint."""
