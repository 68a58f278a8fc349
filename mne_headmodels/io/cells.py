"""Split a text file into cells, however it was saved, and read their numbers."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from charset_normalizer import from_bytes

from ..utils.checks import blaming

MAX_BYTES = 5_000_000
BLANKS = " "  # as a separator: any run of spaces and tabs
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_MISSING = {"", "-", "--", "?", "n/a", "na", "n.a.", "#n/a", "nan", "null", "none"}
# What word processors make of minus signs and apostrophes, and what cannot be seen.
_PLAIN = str.maketrans("−–—‐‑’（）", "-----'()", "\ufeff\u200b\u200e\u200f\x1a")
_SIMPLE = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,'_])\d{3}(\1\d{3})*((?!\1)[.,]\d*)?")
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[\u00a0\u202f\u2009](?=\d{3}(?!\d))")
_BRACKETS = re.compile(r"(?<=[^\d\s#]) *[(\[][^()\[\]\n]*[)\]]")
# A spreadsheet's error, such as #REF!, starts no comment.
_COMMENT = re.compile(r'\s*("(?=# ))?(#(?!N/A|[A-Z/0]+[!?])|%|//|```\w*)+')


class Row(NamedTuple):
    """A line's number and its cells, and the mark that makes it a comment, if any."""

    line: int
    cells: list[str]
    comment: str = ""


def read_text(path: Path) -> str:
    """Decode a file that is UTF-8, UTF-16, UTF-32 or Windows-1252."""
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(
            f"{path} is over the limit of {MAX_BYTES / 1e6:g} MB for a text table."
        )
    # Tables are no prose, so the library's scores would take some UTF-8 for Windows'.
    found = from_bytes(path.read_bytes(), cp_isolation=_ENCODINGS, threshold=100)
    match = min(
        found, key=lambda m: ("\0" in str(m), m.encoding != "utf_8", m), default=None
    )
    if match is None or re.search("[\0-\x08]", str(match)):
        raise ValueError(
            f"{path} is not a text file in UTF-8, UTF-16, UTF-32 or Windows-1252. If "
            "it is a workbook or has another encoding, save it as CSV in UTF-8."
        )
    return unicodedata.normalize("NFC", str(match).lstrip("\ufeff"))


def split_rows(path: Path, separator: str = "") -> tuple[list[Row], str]:
    """Return the rows that hold something, and their separator."""
    text = re.sub(r"\r\n?", "\n", read_text(path).translate(_PLAIN))
    text = _SPACED_THOUSANDS.sub(
        "'", text if '"' in text else re.sub("[“”„]", '"', text)
    )
    text = re.sub(r'(?m)^(#[^"\n]*)"(?=\w[^"\n]*$)', r"\1", text)  # opens no cell
    if stated := re.match(r'(?i)"?sep=(.)"?(?=\n)', text):
        separator, text = stated[1], text[stated.end() :]
    separator = separator or _find_separator(text[:30_000])
    with blaming(f"{path} cannot be read as a table"):
        *rows, last = _split(text + "\n\n", separator)
    if last.cells:  # a quoted cell has swallowed the closing blank line
        raise ValueError(f"{path}, line {last.line}: a quotation mark is not closed.")
    rows = [r for r in rows if any(c.strip("-=:+#") for c in r.cells)]  # nor a rule
    if not any(row.cells[0].isdecimal() for row in rows if not row.comment):
        rows = [_named(row, separator) for row in rows]  # else #1 may be 1, struck out
    wide = [row.cells for row in rows if not row.comment and len(row.cells) > 1]
    if separator == "\t" and len({sum(map(bool, cells)) for cells in wide}) == 1:
        filled = {tuple(k for k, cell in enumerate(cells) if cell) for cells in wide}
        if len(filled) > 1 and len(set(map(len, wide))) > 1:  # tabs that align columns
            rows = [row._replace(cells=list(filter(None, row.cells))) for row in rows]
    return rows, separator


def _split(text: str, separator: str) -> Iterator[Row]:
    """Yield every record; a remark at the end of one is a comment before it."""
    if separator == BLANKS:  # a unit in brackets belongs to its heading
        text = re.sub(r"(?m) +$", "", re.sub(r"[^\S\n]+", " ", text))
        text = _BRACKETS.sub(lambda match: match[0].replace(" ", "\u00a0"), text)
    lines, start = io.StringIO(text).readlines(), 0
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    for cells in reader:
        line, raw = start + 1, "".join(lines[start : (start := reader.line_num)])
        if mark := _COMMENT.match(raw):  # "#" may head a column of row numbers
            first = cells[0].strip().removeprefix(mark[0].strip('" \t'))
            cells[:1] = [first] if first or separator != BLANKS else []
        for k, cell in enumerate([] if mark else cells):
            head, found, tail = f" {cell} ".partition(" # ")
            # Text such as "strip # 2" is no remark, nor is what numbers follow.
            plain = tail.strip().isdecimal() or any(map(is_number, cells[k + 1 :]))
            ends = separator == BLANKS or is_number(head.strip()) or not plain
            if found and ends and '"' + cell.replace('"', '""') not in raw:
                yield Row(line, [" ".join([tail, *cells[k + 1 :]]).strip()], "# ")
                cells = cells[:k] + [head] * bool(head.strip())
                break
        # Spreadsheets mark text as ="007" or as '007.
        cells = [" ".join(cell.split()) for cell in cells]
        cells = [re.sub(r"""^="(.*)"$|^'(.*?)'?$""", r"\1\2", c) for c in cells]
        gap = " " * raw.startswith(" ", mark.end()) if mark else ""
        yield Row(line, cells, mark[0].strip('" \t') + gap if mark else "")


def _find_separator(text: str) -> str:
    """Return the separator that sets numbers apart in the most lines."""
    scores = {}
    for mark in "\t", ";", "|", "=", ":", BLANKS, ",":
        rows = [row for row in _split(text, mark) if not _named(row, mark).comment]
        counts = [_count_numbers(row.cells, mark) for row in rows if row.cells[1:]]
        scores[mark] = sum(map(bool, counts)), sum(counts)
    most = max(scores.values())[0]
    for mark in "\t;|":  # these rarely stand in a cell, as blanks and commas do
        if 2 * scores[mark][0] >= max(most, 1):
            return mark
    return max(scores, key=scores.__getitem__) if most else BLANKS


def _count_numbers(cells: list[str], separator: str) -> int:
    if separator == BLANKS and any(cell.endswith(tuple(",;:=")) for cell in cells):
        return 0
    lumps = [cell.split() for cell in cells if " " in cell]
    if separator == "\t" and any(all(map(is_number, words[-2:])) for words in lumps):
        return 0
    return sum(is_number(re.sub(r" ?[^\W\d]?(S|mho)[/ ].*m.*", "", c)) for c in cells)


def _named(row: Row, separator: str) -> Row:
    """Return a comment as data, if it starts with a name such as #1."""
    after = row.cells[1 : 2 if separator == BLANKS else None]
    valued = any(is_number(cell) or cell == "n/a" for cell in after)
    if row.comment == "#" and valued and row.cells[0].isdecimal():
        return Row(row.line, ["#" + row.cells[0], *row.cells[1:]])
    return row


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number, with either decimal mark."""
    return bool(_SIMPLE.fullmatch(cell) or _GROUPED.fullmatch(cell))


def is_missing(cell: str) -> bool:
    """Tell whether a cell says that there is no value."""
    return cell.lower() in _MISSING


def parse_numbers(rows: list[list[str]], grouping: str) -> Iterator[list[float]]:
    """Yield each row's numbers; ``grouping`` has the marks that may group digits."""
    cells = [(c, _GROUPED.fullmatch(c)) for row in rows for c in row if is_number(c)]
    marks = set("".join((g[3] or "")[:1] if g else c for c, g in cells)) & set(".,")
    return ([_parse(cell, marks, grouping) for cell in row] for row in rows)


def _parse(cell: str, marks: set[str], grouping: str) -> float:
    """Return a number or NaN; other cells show that ``marks`` are decimal marks."""
    if is_missing(cell):
        return float("nan")
    if not is_number(cell):
        raise ValueError(f"{cell!r} is not a number")
    if grouped := _GROUPED.fullmatch(cell):
        mark = grouped[1]
        if grouped[2] or grouped[3] or mark in "'_":
            cell = cell.replace(mark, "")
        elif grouping and marks != {mark} and (marks or mark in grouping):
            whole, part = cell.replace(mark, ""), float(cell.replace(mark, "."))
            raise ValueError(f"{cell!r} is ambiguous. Write {part:.4f} or {whole}")
    if abs(value := float(cell.replace(",", "."))) == float("inf"):
        raise ValueError(f"{cell!r} is not finite")
    return value
