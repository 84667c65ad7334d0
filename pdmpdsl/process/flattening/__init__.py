"""From a component to its flat model."""
