"""Initial value problems: the adaptive integrator, its two methods, and fixed-step RK4."""
