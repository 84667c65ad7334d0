"""Interchangeable parts, for lumping."""
