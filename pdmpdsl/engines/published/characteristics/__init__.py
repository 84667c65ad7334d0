"""The explicit scheme, along characteristics."""
