"""Measures that no engine knows, worked out from plain ones: mean stays, stays that last, and discounted totals."""
