"""Importance sampling and splitting, steered by a function that is read from the model."""
