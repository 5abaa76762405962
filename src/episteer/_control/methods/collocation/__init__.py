"""Direct collocation at Radau points, with mesh refinement."""
