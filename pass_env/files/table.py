"""Read named columns from a delimited text file, and say where it is broken."""

import csv
import io
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from pass_env.compiled import Array
from pass_env.errors import InputError

Row = tuple[int, list[str]]
Aliases = Mapping[str, Sequence[str]]
XY_COLUMNS = {"x": ("xm", "x", "posx", "xpos"), "y": ("ym", "y", "posy", "ypos")}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_CLOCK = re.compile(r"(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_HEADER_WITHIN_LINES = 100
_LATEST_EPOCH_S = 1e11


@dataclass
class Table:
    path: Path
    lines: list[int]
    cells: dict[str, list[str]]
    delimiter: str = " "

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {cause}")

    def labels(self, column: str) -> list[str]:
        if "" in self.cells[column]:
            raise self.error(self.cells[column].index(""), f"the {column} cell is empty.")
        return self.cells[column]

    def numbers(self, column: str) -> Array:
        """A column of finite numbers, written with a decimal point or a decimal comma."""
        cells = self.labels(column)
        self._check_decimal_mark(column)
        values = np.empty(len(cells))
        for row, cell in enumerate(cells):
            text = cell.replace(",", ".").replace("\u2212", "-")
            if not _NUMBER.fullmatch(text) or not math.isfinite(value := float(text)):
                raise self.error(row, f"{column} is {cell!r}, which is not a finite number.")
            values[row] = value
        return values

    def _check_decimal_mark(self, column: str) -> None:
        cells = self.cells[column]
        commas = [row for row, cell in enumerate(cells) if "," in cell]
        if not commas:
            return
        mixed = any("." in cell for cell in cells)
        grouped = self.delimiter == "," and all(re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", cells[r]) for r in commas)
        if mixed or grouped:
            raise self.error(
                commas[0],
                f"{column} is {cells[commas[0]]!r}; the comma could mark decimals or thousands. "
                "Use one decimal mark and no thousands separator.",
            )

    def seconds(self, column: str) -> Array:
        """A column of seconds, ISO 8601 timestamps or h:mm:ss times, as seconds."""
        cells = self.labels(column)
        if not re.search(r":|\d[-/]\d|\.\d+\.", cells[0]):
            values = self.numbers(column)
            if values.max() > _LATEST_EPOCH_S:
                raise self.error(int(values.argmax()), f"{column} looks like milliseconds or finer. Use seconds.")
            return values
        if _CLOCK.fullmatch(cells[0]):
            return self._clock_seconds(column)
        stamps: list[datetime] = []
        for row, cell in enumerate(cells):
            try:
                stamps.append(datetime.fromisoformat(cell.replace("/", "-").replace(" UTC", "Z")))
            except ValueError:
                raise self.error(
                    row,
                    f"{column} is {cell!r}. Use seconds or year-first timestamps such as 2024-03-01 12:00:00.5; "
                    "in other forms day and month cannot be told apart.",
                ) from None
            if (stamps[-1].tzinfo is None) != (stamps[0].tzinfo is None):
                raise self.error(row, "some timestamps have a time zone and some do not.")
        aware = [stamp if stamp.tzinfo else stamp.replace(tzinfo=UTC) for stamp in stamps]
        earliest = min(aware)
        return np.array([(stamp - earliest).total_seconds() for stamp in aware])

    def _clock_seconds(self, column: str) -> Array:
        values = np.empty(len(self.lines))
        for row, cell in enumerate(self.cells[column]):
            if not (match := _CLOCK.fullmatch(cell)):
                raise self.error(row, f"{column} is {cell!r}, but earlier rows have the form h:mm:ss.")
            values[row] = 3600 * int(match[1]) + 60 * int(match[2]) + float(match[3].replace(",", "."))
        ordered = np.sort(values)
        if (np.diff(ordered) > 12 * 3600).any():
            raise self.error(int(values.argmax()), "the times may cross midnight. Add the date to each.")
        return values


def _rows(path: Path, text: str, delimiter: str) -> Iterator[Row]:
    """The rows that hold anything, with their line numbers."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for raw in reader:
            if any(cells := [cell.strip() for cell in raw]):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}.") from None


def _match_header(path: Path, row: Row, aliases: Aliases) -> dict[str, int]:
    names = [re.sub(r"[\W_]", "", cell.lower()) for cell in row[1]]
    found = {}
    for column, spellings in aliases.items():
        # Earlier spellings are the more exact ones, so `user` wins over an extra `id` column.
        if spelling := next((s for s in spellings if s in names), None):
            if names.count(spelling) > 1:
                raise InputError(f"{path}, line {row[0]}: two columns are named {row[1][names.index(spelling)]!r}.")
            found[column] = names.index(spelling)
    return found


def named_table(path: Path, text: str, aliases: Aliases) -> Table | None:
    """The columns under the first row that names them all; None if no row names even two of them."""
    head = "\n".join(text.split("\n", _HEADER_WITHIN_LINES)[:_HEADER_WITHIN_LINES])
    partial: tuple[int, dict[str, int]] = (0, {})
    for delimiter in ",;\t| ":
        for header in _rows(path, head, delimiter):
            found = _match_header(path, header, aliases)
            if len(found) == len(aliases):
                return _read_body(path, text, delimiter, header, found)
            partial = max(partial, (header[0], found), key=lambda item: len(item[1]))
    if len(partial[1]) < 2:
        return None
    missing = " or ".join(column for column in aliases if column not in partial[1])
    raise InputError(
        f"{path}, line {partial[0]}: the header has no column for {missing}. "
        f"It needs {', '.join(aliases)}, with lengths in metres and times in seconds."
    )


def _read_body(path: Path, text: str, delimiter: str, header: Row, found: dict[str, int]) -> Table:
    table = Table(path, [], {column: [] for column in found}, delimiter)
    width = max(i for i, cell in enumerate(header[1]) if cell) + 1
    for line, cells in _rows(path, text, delimiter):
        is_comment = cells[0].startswith("#") and len(cells) <= max(found.values())
        if line <= header[0] or cells == header[1] or is_comment:
            continue
        if len(cells) < width or any(cells[len(header[1]) :]):
            raise InputError(f"{path}, line {line}: {len(cells)} cells, but the header has {width}.")
        table.lines.append(line)
        for column, index in found.items():
            table.cells[column].append(cells[index])
    if not table.lines:
        raise InputError(f"{path} has no rows below its header on line {header[0]}.")
    return table


def bare_table(path: Path, text: str, layouts: Mapping[int, Mapping[str, int]], expected: str) -> Table:
    """A table of numbers with no header, whose width picks the layout. Title rows above it are passed over."""
    table, width = Table(path, [], {}), 0
    for line, content in enumerate(text.split("\n"), 1):
        content = content.strip()
        if not content.strip(",;") or content.startswith("#"):
            continue
        # A comma separates cells unless something else does; then it is a decimal mark.
        separator = ";" if ";" in content else r"\s+" if re.search(r"[^,\s]\s+[^,\s]", content) else ","
        cells = [cell.strip().strip('"') for cell in re.split(separator, content)]
        if not width:
            if 2 * sum(bool(_NUMBER.fullmatch(cell.replace(",", "."))) for cell in cells) < len(cells):
                if len(cells) in layouts and separator != r"\s+":
                    raise InputError(f"{path}, line {line}: unknown column names. Expected {expected}.")
                continue
            width = len(cells)
        if width not in layouts or len(cells) != width:
            raise InputError(f"{path}, line {line}: {len(cells)} values in a row. Expected {expected}.")
        table.lines.append(line)
        for column, index in layouts[width].items():
            table.cells.setdefault(column, []).append(cells[index])
    if not width:
        raise InputError(f"{path} holds no data. Expected {expected}.")
    return table
