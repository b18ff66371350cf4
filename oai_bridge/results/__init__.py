"""The figures of replays, live runs, scenarios and `bytes`."""
