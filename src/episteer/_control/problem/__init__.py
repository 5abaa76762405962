"""An optimal control problem: its form, its numbers and its Hamiltonian."""
