"""What the equations alone imply: structure, R0, equilibria and bifurcation."""
