"""What follows from the form of a model, with no mesh."""
