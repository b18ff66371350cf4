"""A UE and gNBs in Python that exchange real samples, for runs without OAI."""
