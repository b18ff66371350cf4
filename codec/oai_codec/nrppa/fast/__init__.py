"""The fast path: a message as a shape and columns of integers, coded by derived templates."""
