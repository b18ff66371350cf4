"""Supports: the native tuples that a codebook is certified for."""
