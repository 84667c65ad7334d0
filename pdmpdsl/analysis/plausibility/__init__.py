"""Warnings about models that are valid, but probably not what was meant."""
