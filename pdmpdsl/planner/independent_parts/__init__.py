"""Solves the independent parts of a model apart, and combines their figures exactly."""
