"""The reader of every table that users type: find its header and its columns."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path

import numpy as np
from mne.utils import logger

from ..utils.arrays import Floats
from .cells import BLANKS, Row, is_missing, is_number, parse_numbers, split_rows

#: For each column, patterns for its heading as a `plain` word, best first.
Headings = Mapping[str, Sequence[str]]
#: Gives the place of each column, from the rows of a table with no header.
Guess = Callable[[list[list[str]]], Mapping[str, int] | None]

_UNIT = (
    r"[mcµu]?m|[dmµu]?S(?: ?/ ?|_|_per_)[mc]?m|[dmµu]?S ?[mc]?m-1|m?s/[mµu]?m\^?[2²]"
)
_NOTE = re.compile(rf"(?i)[(\[].*?[)\]]+|[\s_/]+(in[\s_])?({_UNIT})$")
#: A line with a figure or with one of these words is a title, and no header.
_PROSE = re.compile(
    r"(?i)(?<!\S)(\d\S*|of|for|from|the|my|and|by|table|list|data|model|positions|"
    r"coordinates|patient|subject|labels|directions|values|cap|report)(?!\S)|:$"
)
_SUMMARY = "(sub|grand)?totals?|summe|sum|gesamt|mean|average|mittelwert|median"


@dataclass(frozen=True, eq=False)
class Columns:
    """A table's rows, all of one length, and the place of each column that was found.

    ``header`` may be empty. ``notes`` are the titles and all comments.
    """

    path: Path
    places: Mapping[str, int]
    rows: list[Row]
    header: list[str]
    notes: list[Row]
    separator: str

    def text(self, column: str) -> list[str]:
        """Return the cells of a column that was found, or that has this heading."""
        found = (k for k, h in enumerate(self.header) if re.fullmatch(column, _word(h)))
        k = self.places.get(column, next(found, None))
        return ["" if k is None else row.cells[k] for row in self.rows]

    def numbers(self, columns: Sequence[str], grouping: str) -> Floats:
        """Return (n_rows, n_columns), NaN where missing; see `parse_numbers`."""
        rows = [[row.cells[self.places[key]] for key in columns] for row in self.rows]
        values: list[list[float]] = []
        try:
            values.extend(parse_numbers(rows, grouping))
        except ValueError as error:
            raise self.error(len(values), str(error)) from None
        return np.array(values)

    def unit(self, column: str) -> str:
        """Return what a column's heading says besides its name."""
        notes = _NOTE.finditer(self.header[self.places[column]] if self.header else "")
        return " ".join(note[0].strip("()[] _/") for note in notes)

    def captions(self, above: bool = True) -> list[str]:
        """Return the titles and comments above the data, or else the others."""
        start = self.rows[0].line
        return [" ".join(r.cells) for r in self.notes if (r.line < start) == above]

    def error(self, row: int | Row, fault: str) -> ValueError:
        """Return the error for a row, or for the data row with that index."""
        line = (row if isinstance(row, Row) else self.rows[row]).line
        return ValueError(f"{self.path}, line {line}: {fault}.")

    def require_distinct(self, keys: Sequence[object], what: str) -> None:
        """Require that no two rows have the same key, other than None."""
        first: dict[object, int] = {}
        for k, key in enumerate(keys):
            if (other := first.setdefault(key, k)) != k and key is not None:
                line = self.rows[other].line
                raise self.error(k, f"the {what} {key!r} is on line {line} already")


def plain(name: str) -> str:
    """Return a name in lower case, with only its letters and digits."""
    return re.sub(r"[\W_]+", "", name.casefold())


def numeric_columns(rows: list[list[str]]) -> list[bool]:
    """Tell which columns hold mostly numbers."""
    given = [[c for c in cs if not is_missing(c)] for cs in zip(*rows, strict=True)]
    return [2 * sum(map(is_number, cells)) >= max(len(cells), 1) for cells in given]


def read_columns(
    path: Path,
    what: str,
    layouts: Sequence[Headings],
    guess: Guess,
    separator: str = "",
) -> Columns:
    """Read a table whose header fits one of the layouts, or that has no header."""
    rows, separator = split_rows(path, separator)
    whole = Columns(path, {}, rows, [], [], separator)
    table = _headed(whole, layouts) or _bare(whole, what, layouts[-1], guess)
    for row in table.rows:
        first = next(filter(None, row.cells))
        for name in first, row.cells[table.places.get("name", 0)]:
            if re.fullmatch(_SUMMARY, plain(name)):
                raise table.error(
                    row, f"{name} is a summary, not one {what}. Remove the line"
                )
    return table


def _word(heading: str) -> str:
    return plain(_NOTE.sub("", heading))


def _find(cells: list[str], headings: Headings) -> dict[str, list[int]]:
    """Return the places that each column could have, if this row is the header."""
    words, found = list(map(_word, cells)), dict[str, list[int]]()
    for key, patterns in headings.items():
        free = [k for k in range(len(words)) if [k] not in found.values()]
        fits = ([k for k in free if re.fullmatch(p, words[k])] for p in patterns)
        found[key] = next(filter(None, fits), [])
    return found if all(found.values()) else {}


def _headed(table: Columns, layouts: Sequence[Headings]) -> Columns | None:
    """Return the table under the first row that fits a layout."""
    for k, header in enumerate(table.rows[:200]):
        cells, below = header.cells, table.rows[k + 1 :]
        if any(map(is_number, cells[:50])):
            continue
        found = next(filter(None, (_find(cells, layout) for layout in layouts)), None)
        if found and (body := [r for r in below if not r.comment and r.cells != cells]):
            widths = len(body[0].cells), len(_merged(table, body[0]).cells)
            slicer = cells[0].startswith("columns")  # which has columns with no heading
            if not header.comment or len(cells) in widths or slicer:
                break
    else:
        return None
    if twice := [
        key for key, places in found.items() if places[1:] and cells[places[0]]
    ]:
        raise table.error(
            header, f"two columns are headed as {twice[0]}. Rename or remove one"
        )
    notes = table.rows[:k] + [row for row in below if row.comment]
    for row in (row for row in notes if not row.comment):
        if 2 * sum(map(is_number, row.cells)) > sum(map(bool, row.cells)):
            raise table.error(
                row,
                f"there are numbers above the header (line {header.line}). Move them "
                "below it, or start the line with #",
            )
    units = [cell.strip("()[]") for cell in body[0].cells if not is_missing(cell)]
    if units and body[1:] and all(re.fullmatch(_UNIT, cell) for cell in units):
        notes.append(body.pop(0))
    width = max(_width(cells), slicer * widths[0])
    body = [_merged(table, row) if len(row.cells) > width else row for row in body]
    body = _aligned(table, body, width, table.separator == BLANKS, "the header")
    places = {key: places[0] for key, places in found.items()}
    return replace(table, places=places, rows=body, header=cells[:width], notes=notes)


def _bare(table: Columns, what: str, layout: Headings, guess: Guess) -> Columns:
    """Return a table whose columns are told by their content."""
    data = [_merged(table, row) for row in table.rows if not row.comment]
    has_names = "name" in layout
    usual = np.median([n for r in data if (n := sum(map(is_number, r.cells)))] or [1])
    for k, first in enumerate(data):
        # What starts like a number counts, lest a mistyped row pass for a title.
        n = sum(bool(re.match(r"[-+]?[.,]?\d|n/a$", cell)) for cell in first.cells)
        width, filled = _width(first.cells), sum(map(bool, first.cells))
        if 2 * n > (usual if has_names else filled) and width > int(has_names):
            body = _aligned(table, data[k:], width, True, f"line {first.line}")
            break
    else:
        raise ValueError(
            f"No data: {table.path} holds no {what} table. Check the file."
        )
    used = [k for k in range(width) if any(row.cells[k] for row in body)]
    body = [row._replace(cells=[row.cells[k] for k in used]) for row in body]
    advice = (
        f"The table needs a header such as: {', '.join(p[0] for p in layout.values())}"
    )
    if not (places := guess([row.cells for row in body])):
        raise table.error(
            first, f"the reader cannot tell the columns of this table apart. {advice}"
        )
    notes, header = [r for r in table.rows if r.comment or r.line < first.line], []
    needed = {key: k for key, k in places.items() if key != "name"}
    for row in notes:
        # A comment, or words that are set off, head the columns only if they start so.
        spaced = table.separator == BLANKS
        named = _find(row.cells[:1], {"name": layout.get("name", ())})
        apart = spaced and all(r.line != row.line + 1 for r in table.rows)
        if (row.comment and spaced) or ((row.comment or apart) and not named):
            continue
        cells = [cell for k, cell in enumerate(row.cells) if cell or k in used]
        found = _find(cells, {key: layout.get(key, ()) for key in needed})
        if len(cells) == len(used) and found == {c: [k] for c, k in needed.items()}:
            header = cells  # the names' own heading decides nothing
        elif _is_header(row, len(used), table.separator):
            fault = f"no {what} can be read here, and as headings {cells} are not known"
            remedy = f"{advice}. If this line is a title, start it with #"
            raise table.error(row, f"{fault}. {remedy}")
        else:
            logger.info(f"{table.path.name}: line {row.line} is taken as a title")
    return replace(table, places=places, rows=body, header=header, notes=notes)


def _is_header(row: Row, width: int, separator: str) -> bool:
    """Tell whether a line that was not understood may head the columns."""
    cells = [cell for cell in row.cells if cell and not re.fullmatch(_UNIT, cell)]
    line, filled = _NOTE.sub("", " ".join(cells)), len(cells)
    if separator == BLANKS or width == 1:
        return len(line.split()) == width and not _PROSE.search(line)
    return filled >= max(width - 1, 2) and not any(map(is_number, line.split()))


def _width(cells: list[str]) -> int:
    return max((k + 1 for k, cell in enumerate(cells) if cell), default=0)


def _aligned(t: Columns, rows: list[Row], width: int, full: bool, by: str) -> list[Row]:
    """Return rows of ``width`` cells; unless ``full``, shorter ones are padded."""
    for row in rows:
        if (n := _width(row.cells)) > width or (full and len(row.cells) < width):
            advice = (
                "Write n/a for a missing value, quote a cell that holds the separator, "
                "and start remarks with #"
            )
            raise t.error(
                row, f"this line has {n} cells, where {by} has {width}. {advice}"
            )
    return [row._replace(cells=(row.cells + [""] * width)[:width]) for row in rows]


def _merged(table: Columns, row: Row) -> Row:
    """Join the words of a name that blanks have split."""
    runs = groupby(row.cells, lambda c: is_number(c) or is_missing(c))
    cells = [c for value, run in runs for c in (run if value else [" ".join(run)])]
    return row._replace(cells=cells) if table.separator == BLANKS else row
