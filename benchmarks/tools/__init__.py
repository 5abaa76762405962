"""Each module's `prepare(problem, *setting)` gives a function from the varied parameter's value to the objective.

A peer's setting is one of its `SIZES` followed by one of its `SHAPES`.
"""
