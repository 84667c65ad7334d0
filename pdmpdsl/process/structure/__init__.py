"""Modes, dependence, the calendar and the coordinates of a flat model."""
