"""Splits a request into parts, and chooses an engine for each."""
