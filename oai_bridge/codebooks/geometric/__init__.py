"""Geometric codebooks: colours are bins modulo m, and the geometry stands for the support."""
