"""Running the user's own OAI build: its configuration, its processes and its failures."""
