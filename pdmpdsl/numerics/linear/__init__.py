"""Sparse linear systems."""
