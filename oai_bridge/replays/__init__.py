"""Recordings sent through the gNB side and the LMF side."""
