"""What the bridge raises."""


class BridgeError(ValueError):
    """A site, an input and a codebook do not fit together. The message names the cure."""
