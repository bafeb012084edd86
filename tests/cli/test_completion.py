"""What the Tab key offers."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from click.shell_completion import ShellComplete

from madgpu._cli.commands import cli
from madgpu._engines.plan import ENGINES
from madgpu._results.export import FORMATS
from madgpu._tables.levels import PERS

from support.helpers import ROOT


def offered(line):
    *words, typed = line.split(" ")
    found = ShellComplete(cli, {}, "madgpu", "").get_completions(words, typed)
    return [each.value if each.type == "plain" else each.type for each in found]


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        *((f"{each} ", ["file"]) for each in ("run", "resume", "status", "export", "crosscheck")),
        ("study s.toml ", ["dir"]),
        ("export f.h5 -o ", ["file"]),
        ("export f.h5 --table c", ["cutoffs"]),
        ("export f.h5 --format ", list(FORMATS)),
        ("run f.h5 --engine ", list(ENGINES)),
        ("run f.h5 --device c", ["cpu", "cuda"]),
        ("cutoff 5 --per ", list(PERS)),
        ("factor 5 --estimators hd,s", ["hd,sm", "hd,sn", "hd,shamos"]),
    ],
)
def test_files_and_choices(line, expected):
    assert offered(line) == expected


def test_the_manuals_line_turns_it_on_in_bash():
    lines = (ROOT / "docs" / "usage.md").read_text().splitlines()
    [turn_on] = (line for line in lines if "bash_source" in line)
    tab = """
        COMP_WORDS=(madgpu export f.h5 --table in) COMP_CWORD=4
        _madgpu_completion madgpu && echo "${COMPREPLY[@]}"
    """
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    shown = subprocess.check_output(["bash", "-c", turn_on + tab], env=os.environ | path, text=True)
    assert shown == "intervals\n"
