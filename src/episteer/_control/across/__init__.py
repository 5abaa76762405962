"""One schedule of the controls for many versions of a model."""
