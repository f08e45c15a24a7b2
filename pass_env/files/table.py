"""Read named columns from a delimited text file, and say where it is broken."""

import csv
import math
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pass_env.files.names import plain_name
from pass_env.support.arrays import Array
from pass_env.support.errors import InputError

Row = tuple[int, list[str]]
Aliases = Mapping[str, Sequence[str]]
XY_COLUMNS = {"x": ("xm", "x", "posx", "xpos"), "y": ("ym", "y", "posy", "ypos")}
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_COMPLEX = re.compile(rf"\(?(?:(?P<real>{NUMBER.pattern})(?=[+-]))?(?P<imag>{NUMBER.pattern})[ij]\)?")
_CLOCK = re.compile(r"(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_STAMP = re.compile(r"\d+[-/.]\d+[-/.]\d+ \d+:\d\d\S*?( ?(UTC|[AP]M))?(?=[,\"]|$)")  # its spaces separate no cells
# What a spreadsheet or a program writes where it has no number, such as #DIV/0!, #N/A, #WERT!, Err:502 or NaN.
_NO_NUMBER = re.compile(
    r"#{3,}|#[^\s#]{2,12}[!?]|#N/?[ABDV]|#(?-i:[A-Z/]{2,9})|err:\d+|[+-]?(nan|inf(inity)?)|n/?a", re.I
)
_LONE_DIGIT = re.compile(r"(?<=[-\sT])\d(?=[-\sT:]|$)")  # a month, day or hour without its leading zero
_HEADER_WITHIN_LINES = 100
_LONGEST_HEADER = 50_000  # a longer line is data, such as all the waypoints of a node
LATEST_EPOCH_S = 1e11
TIME_UNIT_HINT = 'Set trace_time_unit to "ms", "us" or "ns".'


@dataclass
class Table:
    """Some columns of a text file, as text, with each row's line number."""

    path: Path
    lines: list[int]
    cells: dict[str, list[str]]
    delimiter: str = " "
    origin_s: float = 0.0  # what was taken off its times to keep their digits, so that several files can share a clock

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {cause}")

    def append(self, line: int, cells: Iterable[str]) -> None:
        """Add a row. Cells beyond the last column are dropped."""
        self.lines.append(line)
        for column, cell in zip(self.cells.values(), cells, strict=False):
            column.append(cell.strip())

    def labels(self, column: str) -> list[str]:
        if "" in self.cells[column]:
            raise self.error(self.cells[column].index(""), f"the {column} cell is empty.")
        return self.cells[column]

    def numbers(self, column: str) -> Array:
        """Return a column of finite numbers, written with a decimal point or a decimal comma."""
        cells = self.labels(column)
        self._check_decimal_mark(column)
        values = np.empty(len(cells))
        for row, cell in enumerate(cells):
            text = cell.replace(",", ".").replace("\u2212", "-")
            if not NUMBER.fullmatch(text) or not math.isfinite(value := float(text)):
                raise self.error(row, f"{column} is {cell!r}, which is not a finite number.")
            values[row] = value
        return values

    def complex_numbers(self, column: str) -> Array:
        """Return a column of numbers that may be written as 1+2i or (1+2j). It is real if none is."""
        matches = [_COMPLEX.fullmatch(cell) for cell in self.cells[column]]
        if not any(matches):
            return self.numbers(column)
        pairs = zip(matches, self.cells[column], strict=True)
        real, imag = zip(*((m["real"] or "0", m["imag"]) if m else (cell, "0") for m, cell in pairs), strict=True)
        parts = [replace(self, cells={column: list(cells)}).numbers(column) for cells in (real, imag)]
        return parts[0] + 1j * parts[1]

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

    def holds_stamps(self, column: str) -> bool:
        return bool(re.search(r":|\d[-/]\d|\.\d+\.", self.labels(column)[0]))

    def seconds(self, column: str) -> Array:
        """Return a column of seconds, ISO 8601 timestamps or h:mm:ss times, as seconds. A column `date` is added."""
        cells = self.labels(column)
        if _CLOCK.fullmatch(cells[0]) and self._has_dates():
            cells = [
                f"{day} {clock.zfill(len(clock) + (clock[1:2] == ':'))}"
                for day, clock in zip(self.labels("date"), cells, strict=True)
            ]
        elif not self.holds_stamps(column):
            values = self.numbers(column)
            if self._has_dates() and _start_over(self.cells["date"], values):
                values += self._stamp_seconds("date", self.labels("date"))
            if values.max() > LATEST_EPOCH_S:
                raise self.error(
                    int(values.argmax()),
                    f"{column} looks like milliseconds or finer. {TIME_UNIT_HINT}",
                )
            return values
        if _CLOCK.fullmatch(cells[0]):
            return self._clock_seconds(column)
        return self._stamp_seconds(column, cells)

    def _has_dates(self) -> bool:
        """Return whether a column `date` matters. A single date that could be read in two ways does not."""
        dates = set(self.cells.get("date", ()))
        return len(dates) > 1 or any(re.fullmatch(r"\d{4}([-/])\d\d\1\d\d", day) for day in dates)

    def _stamp_seconds(self, column: str, cells: list[str]) -> Array:
        stamps: list[datetime] = []
        for row, cell in enumerate(cells):
            try:
                text = _LONE_DIGIT.sub(r"0\g<0>", cell.replace("/", "-").replace(" UTC", "Z"))
                stamps.append(datetime.fromisoformat(text))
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
        self.origin_s = earliest.timestamp()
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


def _start_over(dates: list[str], seconds: Array) -> bool:
    """Whether these count the time of day, so that the days' spans overlap, rather than running on."""
    days = np.unique(dates, return_inverse=True)[1]
    by_time = days[np.lexsort((days, seconds))]
    return bool(seconds.max() <= 86_400 and np.count_nonzero(np.diff(by_time)) > days.max())


class Header(NamedTuple):
    """A row that may name the columns."""

    path: Path
    line: int
    cells: list[str]
    delimiter: str

    def find(self, spellings: Iterable[str]) -> list[int]:
        """Return the columns with these plain names, in their order: the more exact spellings come first."""
        names = list(map(plain_name, self.cells))
        columns = [names.index(spelling) for spelling in spellings if spelling in names]
        if columns and names.count(names[columns[0]]) > 1:
            raise InputError(f"{self.path}, line {self.line}: two columns are named {self.cells[columns[0]]!r}.")
        return columns


def _lines(text: str) -> Iterator[str]:
    """Yield the lines with their ends. A `StringIO` would take four bytes for each character."""
    return (line[0] for line in re.finditer(r".*\n|.+", text))


def _rows(path: Path, text: str, delimiter: str) -> Iterator[Row]:
    """Yield the rows that hold anything, with their line numbers."""
    text = text.replace("\t", " ") if delimiter == " " else text
    reader = csv.reader(_lines(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for raw in reader:
            if any(cells := [cell.strip() for cell in raw]):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}.") from None


def headers(path: Path, text: str, longest: float = _LONGEST_HEADER) -> Iterator[Header]:
    """Yield every early row under every delimiter, as a possible header. It may stand in a comment."""
    lines = islice(_lines(text), _HEADER_WITHIN_LINES)
    head = "".join(line if len(line) < longest else "\n" for line in lines)
    for delimiter in ",;\t| ":
        for line, cells in _rows(path, head, delimiter):
            if delimiter == " ":  # a comment's mark and a unit in brackets are no columns
                cells = re.findall(r"[^\0]+(?:\0[(\[][^\0]*)?", "\0".join(cells[cells[0] in ("#", "%", "//") :]))
            yield Header(path, line, [cell.replace("\0", " ") for cell in cells], delimiter)


def named_table(path: Path, text: str, aliases: Aliases) -> Table | None:
    """Return the columns under the first row that names them all; None if there is no such row."""
    for header in headers(path, text):
        columns = {column: indices[0] for column, spellings in aliases.items() if (indices := header.find(spellings))}
        if len(columns) == len(aliases):
            return read_body(text, header, columns)
    return None


def read_body(text: str, header: Header, columns: dict[str, int]) -> Table:
    """Return the rows below a header, for these columns by name and index."""
    path = header.path
    delimiter = header.delimiter
    table = Table(path, [], {column: [] for column in columns}, delimiter)
    width = max(i for i, cell in enumerate(header.cells) if cell) + 1
    for line, cells in _rows(path, text, delimiter):
        is_comment = cells[0].startswith("#") and len(cells) <= max(columns.values())
        if line <= header.line or cells == header.cells or is_comment:
            continue
        if len(cells) < width or any(cells[len(header.cells) :]):
            raise InputError(f"{path}, line {line}: {len(cells)} cells, but the header has {width}.")
        table.lines.append(line)
        for column, index in columns.items():
            table.cells[column].append(cells[index])
    if not table.lines:
        raise InputError(f"{path} has no rows below its header on line {header.line}.")
    return table


def read_numbers(text: str, header: Header, columns: list[int]) -> Array:
    """Return these columns below a header as finite numbers (rows, columns), which are complex if any cell is."""

    def plain_rows() -> Iterator[str]:
        for line in islice(_lines(text), header.line, None):
            if line.count(header.delimiter) != len(header.cells) - 1 and line.strip():
                raise ValueError(line)
            yield line

    # NumPy reads a plain table several times as fast. Any other is read cell by cell, which also words its faults.
    with suppress(ValueError, UserWarning), warnings.catch_warnings(action="error"):
        numbers = np.loadtxt(plain_rows(), delimiter=header.delimiter, comments=None, usecols=columns, ndmin=2)
        if np.isfinite(numbers).all():
            return numbers
    table = read_body(text, header, {header.cells[column]: column for column in columns})
    return np.column_stack([table.complex_numbers(name) for name in table.cells])


def content_lines(text: str) -> Iterator[tuple[int, str]]:
    """Return the lines that are neither blank nor comments, with their numbers."""
    for line, content in enumerate(_lines(text), 1):
        if (content := content.strip()).strip(",;") and (not content.startswith("#") or _is_broken_row(content)):
            yield line, content


def _is_broken_row(content: str) -> bool:
    """Whether a line that begins like a comment is a row of numbers, of which the first is a spreadsheet's error."""
    cells = split_bare(content)
    return len(cells) > 1 and bool(_NO_NUMBER.fullmatch(cells[0])) and _count_values(cells) == len(cells)


def split_bare(content: str) -> list[str]:
    # A comma separates cells unless something else does; then it is a decimal mark.
    spaced = re.search(r"[^,\s]\s+[^,\s]", _STAMP.sub("T", content) if "," in content else content)
    separator = ";" if ";" in content else r"\s+" if spaced else ","
    return [cell.strip().strip('"') for cell in re.split(separator, content.rstrip(",; \t"))]


def count_numbers(cells: list[str]) -> int:
    return sum(bool(NUMBER.fullmatch(cell.replace(",", "."))) for cell in cells)


def _count_values(cells: list[str]) -> int:
    """Count numbers and broken ones, so that a row with those is refused rather than taken for a title."""
    return count_numbers(cells) + sum(bool(_NO_NUMBER.fullmatch(cell)) for cell in cells)


def _is_title(cells: list[str]) -> bool:
    return 2 * _count_values(cells) < len(cells) - 2 * sum(bool(_STAMP.fullmatch(cell)) for cell in cells)


def bare_table(
    path: Path, text: str, layouts: Mapping[int, Mapping[str, int]], expected: str, titled: bool = False
) -> Table:
    """Read a table of numbers with no header, whose width picks the layout. Title rows above it are passed over.

    Unless `titled`, one that looks like a header is refused, since its names might say something else.
    """
    table = Table(path, [], {})
    width = 0
    for line, content in content_lines(text):
        cells = split_bare(content)
        if content.count("\t") + 1 == min(layouts) < len(cells) and any(map(_STAMP.fullmatch, content.split("\t"))):
            cells = content.split("\t")
        if not width:
            by_commas = re.split(",(?! )", content)  # a word in a cell makes a row look as if spaces separated it
            if _is_title(cells) and len(by_commas) in layouts and not _is_title(by_commas):
                cells = by_commas
            if _is_title(cells):
                if len(cells) in layouts and cells != content.split() and not titled:
                    raise InputError(f"{path}, line {line}: unknown column names {cells}. Expected {expected}.")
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
