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
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # madgpu shares out the cores itself
    logging.disable()  # Dask logs tracebacks for failures that madgpu explains in a line
    from madgpu._cli import commands  # only now, so that Ctrl-C never shows a traceback

    try:
        commands.cli(prog_name="madgpu")
    except SystemExit as stop:
        if stop.code == commands.STOPPED_BY_MAX_TIME:
            os._exit(commands.STOPPED_BY_MAX_TIME)  # as promptly as after a signal
        raise


if __name__ == "__main__":
    main()
