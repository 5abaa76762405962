"""Random fits, held against profiles by brute force."""
