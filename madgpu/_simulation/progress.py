"""Messages and progress on standard error: a bar on a terminal, plain lines elsewhere."""

import sys
import time
from collections import deque
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from madgpu._numbers import parse_flag
from madgpu._simulation.runner import Runner
from madgpu._simulation.stderr import forgiving

LINE_SECONDS = 10.0
RATE_SECONDS = 20.0  # the stretch over which the rate is averaged


def duration(seconds: float) -> str:
    return str(timedelta(seconds=min(round(seconds), 10**12)))


class Reporter:
    def __init__(self, enabled: bool) -> None:
        self._enabled, self._stream = parse_flag(enabled, "progress"), forgiving(sys.stderr)
        self._bar: Progress | None = None
        self._history: deque[tuple[float, int]] = deque()
        self._due = 0.0

    def say(self, message: str) -> None:
        if self._bar:
            self._bar.console.print(message, markup=False, highlight=False)
        elif self._enabled:
            self._stream.write(f"{message}\n")

    def due(self) -> bool:
        """Tell whether it is time to `show` progress. A job that ends quickly never shows any."""
        now, on_terminal = time.monotonic(), self._stream.isatty()
        if not self._enabled or now < self._due:
            return False
        started = bool(self._due)
        self._due = now + (0.2 if on_terminal else LINE_SECONDS if started else 2.0)
        return started

    def update(self, runner: Runner) -> None:
        """Show the runs' progress, if that is due."""
        if self._history and not self.due():
            return
        now, counts = time.perf_counter(), [state.normals() for state in runner.states]
        done, totals = sum(done for done, _ in counts), [total for _, total in counts]
        self._history.append((now, done))
        if len(self._history) == 1:
            self.due()  # which starts the wait before the first line
            return
        while len(self._history) > 2 and self._history[1][0] < now - RATE_SECONDS:
            self._history.popleft()
        rate = (done - self._history[0][1]) / (now - self._history[0][0])

        seconds = runner.seconds_left()
        if seconds is None or None in totals:
            self.show(0.0, f"{rate:.3g} normals/s, estimating the time left")
        else:
            share = done / sum(filter(None, totals))
            self.show(share, f"{share:.0%}, {rate:.3g} normals/s, {duration(seconds)} left")

    def show(self, fraction: float, text: str) -> None:
        if self._stream.isatty():
            self._draw(fraction, text)
        else:
            self.say(text)

    def close(self) -> None:
        if self._bar:
            self._bar.stop()
            self._bar = None

    def _draw(self, fraction: float, text: str) -> None:
        if not self._bar:
            columns = BarColumn(bar_width=24), TextColumn("{task.description}")
            console = Console(file=self._stream)
            self._bar = Progress(
                *columns, console=console, transient=True, auto_refresh=False, redirect_stderr=False
            )
            self._bar.add_task(text, total=1)
            self._bar.start()
            console.show_cursor()  # a second Ctrl-C would leave no chance to restore it
        self._bar.update(self._bar.task_ids[0], completed=fraction, description=text, refresh=True)
