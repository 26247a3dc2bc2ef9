"""JSON lines that record finished work, after a line that says what the work is."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..series._write import replacing


def read(path: Path) -> list[Any]:
    """The whole lines. What a crash cut short is run again."""
    lines = path.read_text("utf-8-sig").split("\n")[:-1]
    return [json.loads(line) for line in lines if line.strip()]


def rewrite(path: Path, rows: list[Any]) -> None:
    with replacing(path) as scratch:
        scratch.write_text("".join(f"{json.dumps(row)}\n" for row in rows), "utf-8")


def append(path: Path, row: Any) -> None:
    with path.open("a", encoding="utf-8") as file:
        file.write(f"{json.dumps(row)}\n")


def differences(found: Mapping[str, Any], expected: Mapping[str, Any]) -> list[str]:
    return [
        f"{name} {found[name]}, not {own}" for name, own in expected.items() if found[name] != own
    ]
