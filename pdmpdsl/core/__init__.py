"""Terms and probability laws: the vocabulary that every other layer shares."""
