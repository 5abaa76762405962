"""From many starts to the best optimum, or to the constraint that cannot be met."""
