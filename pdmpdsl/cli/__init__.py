"""The command line."""

import io
import os
import sys


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a terminal that lacks a character must not lose the result
            stream.reconfigure(errors="replace")
    try:
        from pdmpdsl.cli.commands import app
    except KeyboardInterrupt:
        sys.exit(130)
    try:
        app(prog_name="pdmpdsl")
    finally:
        _drop_unwritable_output()


def _drop_unwritable_output() -> None:
    """The failure has been reported, and Python would report it again, with a traceback, as it exits."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
