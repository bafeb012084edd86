"""The options of the commands, as click passes them on."""

from typing import TypedDict


class Where(TypedDict):
    device: str
    threads: str | None
    scheduler: str | None


class Resume(Where):
    max_time: str | None
    checkpoint_every: str


class Run(Resume):
    n: str | None
    estimators: str | None
    repetitions: str | None
    target_se: str | None
    seed: str | None
    engine: str | None
    distribution: bool
    parent: str | None


class Layout(TypedDict):
    digits: str | None
    wide: bool


class Table(Layout):
    table: str
    confidence: str | None
    rate: str | None
    per: str | None


class Output(Layout):
    format: str | None
    output: str | None


class Factor(Output):
    estimators: str
    parent: str | None


class Cutoff(Factor):
    rate: str
    per: str
    side: str
