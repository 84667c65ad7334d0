"""What users write: components, modes, laws, expressions and measures."""
