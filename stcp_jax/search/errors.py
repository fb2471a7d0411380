"""The exception for a computation that broke down."""


class NumericalError(RuntimeError):
    """A computation gave no usable numbers, also when tried again. The message is one line."""
