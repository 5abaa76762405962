"""From a fit to the values that will be reported next, and how well such forecasts score."""
