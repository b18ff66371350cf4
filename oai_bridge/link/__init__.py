"""What both ends share: epoch keys, radio time, messages and a gNB's tables."""
