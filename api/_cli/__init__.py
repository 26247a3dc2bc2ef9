"""The ``seasonax`` command."""

import io
import os
import re
import shlex
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import seasonax as sx

from ._flags import parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0 on success, 2 for bad input and 1 for other failures."""
    arguments = sys.argv[1:] if arguments is None else arguments
    # argparse would take a range that starts below zero for another flag.
    joined = re.sub(r"(?<=\0--bounds)\0(?=-[\d.])", "=", "\0".join(arguments))
    flags, said = parser().parse_args(joined.split("\0") if arguments else []), list[str]()
    if isinstance(sys.stdout, io.TextIOWrapper):  # A name may not suit the encoding.
        sys.stdout.reconfigure(errors="backslashreplace")

    def show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
        if str(message) not in said:
            said.append(str(message))
            print(f"seasonax: warning: {message}", file=sys.stderr)

    try:
        from ._commands import run  # --help does without JAX and Matplotlib.

        with warnings.catch_warnings():
            warnings.showwarning = show_warning
            return run(flags, shlex.join(["seasonax", *arguments]), said)
    except (sx.InputError, OSError, FloatingPointError) as error:
        print(f"seasonax: error: {error}", file=sys.stderr)
        return 2 if isinstance(error, sx.InputError) else 1
    except KeyboardInterrupt:
        print("seasonax: interrupted", file=sys.stderr, flush=True)
        os._exit(130)  # A normal exit would tear down XLA under a thread that is compiling.
