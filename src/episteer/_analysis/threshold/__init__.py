"""The reproduction number: the disease-free state, the next-generation matrix and elasticities."""
