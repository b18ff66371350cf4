"""What the codec raises."""


class CodecError(ValueError):
    """A codebook or a message cannot be built or read. The message names the cause."""
