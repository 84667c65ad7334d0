"""The estimate of the error."""
