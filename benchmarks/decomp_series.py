"""The series of Kitagawa's paper, or their nearest public stand-ins."""

import os
import sys
from pathlib import Path

import seasonax as sx


def load(name):
    path = Path(os.environ.get("SEASONAX_DATA", ""), f"{name}.csv")
    if not path.is_file():
        print(f"Skipped: set SEASONAX_DATA to a folder that holds {name}.csv.")
        sys.exit(0)
    return sx.read(path)


def hourly_demand():
    """The paper's 2,568 hours from 15 January 2024. Its stated end date would make 5,496."""
    return load("tepco_2024")["2024-01-15":][:2568]


def two_hourly_temperature():
    """As many values as the paper has from Narusawa, but from Tokyo."""
    return load("tokyo_temperature")[::2][:18_900]
