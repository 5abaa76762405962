"""How often the 95% intervals of `forecast` hold the reports of synthetic outbreaks."""
