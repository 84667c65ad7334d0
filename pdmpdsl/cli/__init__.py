"""The command line."""

import io
import sys


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a terminal that lacks a character must not lose the result
            stream.reconfigure(errors="replace")
    try:
        from pdmpdsl.cli.commands import app
    except KeyboardInterrupt:
        sys.exit(130)
    app(prog_name="pdmpdsl")
