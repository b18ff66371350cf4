"""What the readers raise and warn of."""


class InputError(ValueError):
    """An input cannot be read. The message names the file, the place and the cure."""


class InputWarning(UserWarning):
    """Part of an input was dropped or is doubtful; the rest was read."""
