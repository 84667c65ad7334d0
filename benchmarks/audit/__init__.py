"""An audit of the error promise on seeded random models. Run it with `python -m benchmarks.audit`."""
