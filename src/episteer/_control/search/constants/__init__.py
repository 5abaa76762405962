"""The search for controls that are one number."""
