"""A parameter that changes over time in a way that the data decide: a smooth curve, or steps at unknown times."""
