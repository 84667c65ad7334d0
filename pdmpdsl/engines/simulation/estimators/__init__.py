"""From histories to figures with confidence intervals."""
