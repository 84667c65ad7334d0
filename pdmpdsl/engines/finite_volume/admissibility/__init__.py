"""Models that a mesh must refuse."""
