"""From native bins to a decision, and the clock biases that this needs."""
