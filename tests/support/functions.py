"""Shared by the tests of users' functions."""

import re
import shlex

import pytest

import madgpu


def simulate(*path, **options):
    return madgpu.simulate(
        *path, **{"n": "2,20", "repetitions": 20_000, "device": "cpu", **options}
    )


def refusal(call, *arguments, **options):
    with pytest.raises(ValueError) as error:
        call(*arguments, **options)
    return str(error.value)


def follow(invoke, message, **variables):
    """Run the command in a message, and return the results that it names."""
    line, file = re.search("`(.*?)`.*load\\('(.*)'\\)", message).groups()
    if line.startswith("madgpu."):
        eval(line, {"madgpu": madgpu, **variables})
    else:
        assert invoke(*shlex.split(line)[1:]).exit_code == 0
    return madgpu.load(file)
