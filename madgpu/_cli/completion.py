"""What the Tab key offers. Nothing here limits what may be typed."""

from collections.abc import Callable

import click
from click.shell_completion import CompletionItem

Complete = Callable[[click.Context, click.Parameter, str], list[CompletionItem]]


def _paths(kind: str) -> Complete:
    return lambda context, parameter, typed: [CompletionItem(typed, type=kind)]


def _choices(words: str) -> Complete:
    """Offer words, also after the commas of a list."""

    def complete(
        context: click.Context, parameter: click.Parameter, typed: str
    ) -> list[CompletionItem]:
        earlier, comma, last = typed.rpartition(",")
        return [
            CompletionItem(earlier + comma + word)
            for word in words.split()
            if word.startswith(last)
        ]

    return complete


FILE, FOLDER = _paths("file"), _paths("dir")
DEVICE = _choices("auto cpu cuda")
ENGINE = _choices("fused array")
ESTIMATORS = _choices("sm hd thd-sqrt qn sn shamos")
FORMAT = _choices("csv json markdown latex r python")
PER = _choices("value sample new")
SIDE = _choices("both low high")
TABLE = _choices("factors intervals cutoffs efficiency")
