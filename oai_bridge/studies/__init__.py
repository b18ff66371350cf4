"""The studies of the paper, repeated and extended."""
