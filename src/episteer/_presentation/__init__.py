"""Results as terminal text, figures and pages."""
