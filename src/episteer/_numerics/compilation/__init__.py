"""A model's equations as CasADi functions, built once."""
