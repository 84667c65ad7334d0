"""Worked models, each with reference values in the tests."""
