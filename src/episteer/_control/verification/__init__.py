"""What stands behind `verified`."""
