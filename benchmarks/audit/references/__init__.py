"""Answers worked out without pdmpdsl. Nothing here imports it."""
