"""Finding a table in a CSV file, as people save one: its delimiter, header, units and rows."""

import csv
import functools
import io
import itertools
import re
from collections.abc import Callable, Iterator
from typing import TypeVar

from spp_env.exchange.cells import Cell, plain_text
from spp_env.exchange.units import squeezed
from spp_env.feedback.errors import InputError
from spp_env.storage.paths import PathLike

HEADER_WITHIN = 50  # lines
_HEADER_LENGTH = 20_000  # characters
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])")  # and not a spreadsheet's error, such as #REF!
_TOTALS = ("total", "totals", "grandtotal", "subtotal", "sum")
_Column = TypeVar("_Column")
_reader = functools.partial(csv.reader, skipinitialspace=True)


def quoted(titles: list[str]) -> str:
    return ", ".join(repr(title[:40]) for title in titles[:20])


def column_and_unit(
    title: str, column_of: Callable[[str], _Column | None], units: set[str]
) -> tuple[_Column | None, str]:
    """The column that a header cell names, and the unit that it states in brackets or last."""
    title = title[:200]
    if whole := column_of(title):
        return whole, ""
    if bracketed := re.fullmatch(r"(.*?)[(\[](.*)[)\]]\s*", title, re.DOTALL):
        return column_of(bracketed[1]), squeezed(bracketed[2])
    for gap in re.finditer(r"[\s_]", title):
        if (unit := squeezed(title[gap.end() :])) in units and (
            column := column_of(title[: gap.start()])
        ):
            return column, unit
    return None, ""


class Table:
    """The table whose header is the line, and the delimiter, with which `known` counts the most.

    `titles` is empty if no line has two known columns, and `words` then has the likeliest line's.
    """

    def __init__(
        self,
        path: PathLike,
        text: str,
        known: Callable[[list[str]], int],
        delimiters: str = ",;\t|",
    ) -> None:
        self.path, self._text = path, text.rstrip("\x1a")
        self.titles: list[str] = []
        self.words: list[str] = []
        self.notes: list[str] = []  # of what `rows` has passed over
        self.delimiter, self._start, most = delimiters[0], 0, 1
        ends = itertools.islice(re.finditer("\n", text), HEADER_WITHIN)
        for line, delimiter in itertools.product([0, *(end.end() for end in ends)], delimiters):
            head = text[line : line + _HEADER_LENGTH]
            start = line + len(head) - len(head.lstrip("# "))  # NumPy writes it as a comment
            titles = next(_reader(io.StringIO(head[start - line :]), delimiter=delimiter), [])
            words = [plain_text(title) for title in titles if re.match(r"\s*[^\W\d]", title)]
            self.words = max(self.words, words, key=len)
            if (count := known(titles)) > most:
                self.titles = [plain_text(title) for title in titles]
                self.delimiter, self._start, most = delimiter, start, count
        self.line = text.count("\n", 0, self._start) + 1  # the header's

    def rows(self, what: str, named: bool = True) -> Iterator[tuple[int, list[str]]]:
        """Each row's line and cells, less blanks, repeated headers, comments, totals and footnotes.

        `what` is what messages call a row. If rows are `named`, a full one may start with "#".
        """
        path, titles, delimiter = self.path, self.titles, self.delimiter
        width = max(position for position, title in enumerate(titles) if title) + 1
        reader = _reader(io.StringIO(self._text[self._start :]), delimiter=delimiter)
        remarks: list[Cell] = []  # rows of a single cell since the last full one
        try:
            next(reader)
            for row in filter(any, reader):
                line, whole = self.line - 1 + reader.line_num, "".join(row)
                if not (whole.isascii() and whole.isprintable()) or " " in whole:
                    if any("\n" in cell and cell.count(delimiter) >= width - 1 for cell in row):
                        raise InputError(
                            f"{path}, line {line}: a quotation mark above is never closed."
                        )
                    row = [plain_text(cell) for cell in row]
                filled = list(filter(None, row))
                if not filled or row[:width] == titles[:width]:
                    continue
                if _COMMENT.match(filled[0]) and not (named and filled[1:]):
                    continue
                if not filled[0][-1].isdigit() and squeezed(filled[0]) in _TOTALS:
                    self.notes.append(f"row of totals ignored: line {line}")
                    continue
                if len(filled) == 1 and len(remarks) < HEADER_WITHIN:
                    remarks.append(Cell(filled[0], f"{path}, line {line}"))
                    continue
                if remarks:
                    raise remarks[0].error(
                        f"is alone on its row. Complete the {what}, or remove it."
                    )
                if any(row[len(titles) :]):
                    raise InputError(
                        f"{path}, line {line}: it has {len(row)} cells under a header of "
                        f"{len(titles)}. Put quotation marks round cells that hold {delimiter!r}."
                    )
                yield line, row
        except csv.Error as error:
            raise InputError(f"{path}, line {self.line - 1 + reader.line_num}: {error}.") from None
        self.notes += [f"footnote ignored: {cell.text[:60]!r}" for cell in remarks]


def refuse_workbook(path: PathLike) -> None:
    if str(path).lower().endswith((".xlsx", ".xls", ".ods", ".numbers")):
        raise InputError(f"{path} is a workbook. Save the sheet as CSV.")
