"""The operators of the published first-order schemes."""
