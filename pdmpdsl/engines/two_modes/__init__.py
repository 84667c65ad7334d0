"""Closed forms for a part with two modes and constant rates."""
