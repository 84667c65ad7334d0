"""Time stepping for the published first-order schemes."""
