"""Point masses, followed along characteristics."""
