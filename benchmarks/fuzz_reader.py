"""Damage files of every layout and format at random. Only an InputError may come out of ``read``.

    python benchmarks/fuzz_reader.py FOLDER [--minutes 30] [--seed 0]

The first file that shows each fault, or that takes over five seconds, is kept in the folder.
"""

import argparse
import gzip
import io
import sys
import time
import traceback
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

import seasonax as sx

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import layouts

WORDS = [
    *[
        "",
        "-",
        ":",
        "[x]",
        "1 [p]",
        "(P)",
        '"',
        "#",
        "2024",
        "0001",
        "9999",
        "Jan",
        "Q1",
        "M13",
        "2024-13",
        "2024 Q5",
        "24:00",
        "1e999",
        "٣",
        "²",
        "\x00",
        "é",
    ],
    *["Year", "date", "month", "hour", "day", "week", "flag", "Time (CET/CEST)", "Footnotes:"],
    *["2024-03-31 02:30", "1.1.2024 - 2.1.2024", "2024-01-01T00:00+99", "9" * 400, "20240230"],
    *["0001-01-01", "9999-12-31 24:00", "2024-W53", "1,234", "-999.99", "a | b", "=formula"],
]
OPTIONS = [
    *[{}] * 12,
    *({name: word} for name in ("column", "id", "time") for word in ("North", "date", "year")),
    *({"timezone": zone} for zone in ("Europe/Paris", "America/Santiago")),
    *({"date_format": form} for form in ("%Y-%m", "%Y", "excel")),
    {"time": ["year", "month"]},
    {"id": ["geo", "unit"]},
    {"dayfirst": True, "decimal": ",", "dash": "zero", "missing": ["x", -1]},
]


def pick(rng, items):
    return items[rng.integers(len(items))]


def damaged_rows(rng):
    index = pd.date_range("2019-11", periods=rng.integers(3, 28), freq="MS")
    frame = pd.DataFrame(rng.normal(50, 9, (len(index), 2)).round(1), index, ["North", "South"])
    rows = [list(row) for row in pick(rng, layouts.LAYOUTS)(frame.iloc[:, : rng.integers(1, 3)])]
    for _ in range(rng.integers(5)):
        line, kind, word = rng.integers(len(rows)), rng.integers(7), pick(rng, WORDS)
        place = rng.integers(len(rows[line]) + 1)
        if kind < 2:
            rows[line][place : place + kind] = [word]
        elif kind == 2:
            rows.insert(line, list(pick(rng, rows)))
        elif kind == 3:
            rows = pick(rng, [rows[: line + 1], rows[line:]])
        elif kind == 4:
            rows = [row[:place] + row[place + 1 :] for row in rows]
        elif kind == 5:
            rows[line:] = [[*row[:place], word, *row[place + 1 :]] for row in rows[line:]]
        else:
            rows = list(map(list, zip(*layouts.padded(rows), strict=True))) or rows
    return rows


def damaged_bytes(rng, content):
    content = bytearray(content)
    for _ in range(rng.integers(1, 4)):
        at = rng.integers(len(content) + 1)
        content[at : at + pick(rng, [0, 1, 1, 9, 10**6])] = pick(rng, [rng.bytes(1), b"9", b""])
    return bytes(content)


def damaged_archive(rng, content):
    with (
        zipfile.ZipFile(io.BytesIO(content)) as old,
        zipfile.ZipFile(new := io.BytesIO(), "w") as out,
    ):
        chosen = pick(
            rng, [k for k in old.namelist() if "sheet" in k or "ontent" in k or "book" in k]
        )
        for name in old.namelist():
            out.writestr(
                name, damaged_bytes(rng, old.read(name)) if name == chosen else old.read(name)
            )
    return new.getvalue()


def damaged_file(rng, folder):
    rows, suffix = (
        damaged_rows(rng),
        pick(rng, [".csv"] * 10 + [".tsv", ".xlsx", ".xls", ".ods", ""]),
    )
    if not suffix:
        pd.DataFrame(layouts.padded(rows)).astype(str).rename(columns=str).to_parquet(
            folder / "case"
        )
        content = (folder / "case").read_bytes()
    else:
        rows = rows if "sv" in suffix else [["" if k == "\0" else k for k in row] for row in rows]
        content = layouts.write(rows, folder / f"case{suffix}").read_bytes()
    if rng.random() < (0.15 if "sv" in suffix else 0.6):
        is_archive = content[:2] == b"PK" and rng.random() < 0.7
        content = (damaged_archive if is_archive else damaged_bytes)(rng, content)
    return damaged_bytes(rng, gzip.compress(content)) if rng.random() < 0.01 else content


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--seed", type=int, default=0)
    flags, seen, count = parser.parse_args(), set(), 0
    rng, end = np.random.default_rng(flags.seed), time.monotonic() + 60 * flags.minutes
    flags.folder.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore")
    while time.monotonic() < end:
        (path := flags.folder / "current").write_bytes(damaged_file(rng, flags.folder))
        options, began, fault, count = pick(rng, OPTIONS), time.monotonic(), "", count + 1
        try:
            sx.read(path, **options)
        except sx.InputError:
            pass
        except Exception as error:
            ours = [k for k in traceback.extract_tb(error.__traceback__) if "_files" in k.filename]
            fault = f"{type(error).__name__} at {Path(ours[-1].filename).name}: {ours[-1].line}"
        fault = fault or "slow" * (time.monotonic() - began > 5)
        if fault and fault not in seen:
            seen.add(fault)
            path.rename(flags.folder / f"find-{flags.seed}-{count}")
            print(f"find-{flags.seed}-{count} {options}: {fault}", flush=True)
    print(f"{count:,} files, {len(seen)} kinds of fault")


if __name__ == "__main__":
    main()
