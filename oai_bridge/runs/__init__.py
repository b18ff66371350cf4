"""Replays, and the counting that they share with scenario runs."""
