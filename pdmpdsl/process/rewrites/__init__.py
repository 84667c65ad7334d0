"""Rewrites of the flat model that spare an engine the axis of an age."""
