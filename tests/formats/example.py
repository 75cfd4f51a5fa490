"""The tables of spec/example.md, and the file that they spell out."""

import numpy as np

from tests.formats.c_reader import FORMATS

TEXT = (FORMATS.parent / "spec" / "example.md").read_text(encoding="utf-8")
ROWS = [
    [cell.strip(" `") for cell in line.split("|")[1:-1]] for line in TEXT.splitlines() if line.startswith("|")
]
LISTING = [row for row in ROWS if row[0].isdigit()]
EXAMPLE = bytes.fromhex("".join(row[1] for row in LISTING))


def numbers(heading):
    (row,) = (row for row in ROWS if row[0] == heading)
    return np.array([cell.replace("−", "-") for cell in row[1:]], float)
