"""Running the command inside a test."""

import os
from unittest import mock

import pytest

from stcp_jax.cli import main


def stcp_command(capsys, *arguments):
    """The exit status, standard output and standard error. The compilation cache is left alone."""
    with (
        mock.patch.dict(os.environ, STCP_CACHE="off"),
        mock.patch("stcp_jax.runtime.cache.configure_jax"),
        pytest.raises(SystemExit) as stop,
    ):
        main([str(argument) for argument in arguments])
    return stop.value.code, *capsys.readouterr()
