"""The implicit scheme."""
