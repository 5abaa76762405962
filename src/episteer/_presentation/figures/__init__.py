"""Charts and diagrams, drawn with Matplotlib."""
