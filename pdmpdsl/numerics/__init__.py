"""Time stepping, long-run solves and linear algebra: arrays in, arrays out."""
