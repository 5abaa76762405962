"""What uncertain parameters do to the results and to the decision."""
