"""Cross interpolation: a train for a function that can only be evaluated at points."""
