"""High-order finite volumes, refined until the error is small enough."""
