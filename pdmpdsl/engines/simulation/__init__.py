"""Compiled Monte Carlo simulation."""
