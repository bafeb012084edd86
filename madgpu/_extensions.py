"""Explaining why the compiled modules are missing, if madgpu was installed with them."""

import sys
from pathlib import Path

_HERE = Path(__file__).resolve().parent


def hidden_install() -> str | None:
    """Say so, with a remedy, if this copy of madgpu comes before one that was compiled."""
    for folder in sys.path:
        other = Path(folder, "madgpu").resolve()
        if (
            other != _HERE
            and (other / "__init__.py").is_file()
            and any(other.glob("*/_native.*.*"))
        ):
            return (
                f"the checkout in {_HERE.parent} has no compiled code, and hides the madgpu that "
                f"is installed in {other.parent}: start Python in another folder or with -P, or "
                "install the checkout with `pip install --editable .`"
            )
    return None
