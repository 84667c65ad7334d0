"""The questions users ask of a model, the methods that answer them, and the results."""
