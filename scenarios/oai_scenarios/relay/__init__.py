"""The relay between UE and gNBs: the channel, its control protocol and the two radio links."""
