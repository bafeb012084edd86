"""The `madgpu` command."""

import io
import logging
import os
import signal
import sys

from madgpu._simulation.signals import STOPPING, WARNINGS, exit_now
from madgpu._simulation.stderr import SPELL_OUT, forgiving


def main() -> None:
    for number in STOPPING + WARNINGS:
        if number in (signal.SIGINT, signal.SIGTERM) or signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, exit_now)
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        pass  # or a checkpoint could take the number of a closed standard stream
    os.close(descriptor)
    sys.stderr = forgiving(sys.stderr)
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding != "utf-8":
        sys.stdout.reconfigure(errors=SPELL_OUT)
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
