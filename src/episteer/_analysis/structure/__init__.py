"""What the form of the equations shows: the infected, positivity and bounded totals."""
