"""The gNB side. It holds no socket and reads no clock, so replays and live runs share it."""
