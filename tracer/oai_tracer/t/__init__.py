"""The T tracer of OAI: its event database, its records and its live socket."""
