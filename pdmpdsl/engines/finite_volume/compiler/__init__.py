"""From locations and a mesh to sparse operators."""
