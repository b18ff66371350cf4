"""Scenario runs: a radio, live agents and a live LMF side, checked against the truth."""
