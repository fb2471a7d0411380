"""The one exception that bad input raises."""


class InputError(ValueError):
    """The data or a setting cannot be used. The message is one line, with the cause and place."""
