"""The `madgpu` command."""

import logging
import os
import signal


def _exit_now(number: int, frame: object) -> None:
    # Files are only ever replaced whole, and a simulation holds signals back until it has saved.
    # Skipping the interpreter's shutdown means never waiting for a kernel or a compiler.
    os._exit(128 + number)


def main() -> None:
    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, _exit_now)
    logging.disable()  # Dask logs tracebacks for failures that madgpu explains in a line
    from madgpu._cli.commands import cli  # only now, so that Ctrl-C never shows a traceback

    cli(prog_name="madgpu")


if __name__ == "__main__":
    main()
