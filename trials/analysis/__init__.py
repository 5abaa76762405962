"""Random epidemic models, analysed by episteer and judged by an oracle that shares no code with it."""
