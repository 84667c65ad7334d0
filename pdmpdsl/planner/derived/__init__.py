"""Measures that no engine knows, and that are worked out from plain ones: mean stays, and discounted totals."""
