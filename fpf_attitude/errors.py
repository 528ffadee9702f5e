"""The error raised for anything that the user can mend."""


class InputError(ValueError):
    """Bad input. The message names the cause and the cure, and is shown without a traceback."""
