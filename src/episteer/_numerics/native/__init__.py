"""CasADi's functions as machine code."""
