"""Many coupled units: the likely modes, mean-field rates for long-lived clocks, and corrections for a few at a time."""
