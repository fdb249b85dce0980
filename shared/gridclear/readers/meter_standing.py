"""A table of standing data: a row for each meter's time behind a point."""

import re
from datetime import date
from decimal import Decimal
from functools import partial

from gridclear.errors import InputError
from gridclear.files import FileTable, Layout, Row, Source, cells
from gridclear.files.table import is_empty, together
from gridclear.messages.metering import LEAST_DLF, MOST_DLF
from gridclear.nem.meter_names import kept_as
from gridclear.nem.meter_standing import Stay, by_meter
from gridclear.readers.meter_tables import METER_DATA
from gridclear.readers.nem12 import METER_NAME

STANDING_DATA = Layout(
    "standing data",
    required={"nmi": ["meter"], "point": ["connection point", "CONNECTIONPOINTID", "TNI", "TNI code"]},
    optional={
        "dlf": ["distribution loss factor", "DLF value"],
        "start": ["start date", "from", "from date", "effective from"],
        "end": ["end date", "to", "to date", "effective to"],
    },
    reports=[("", "")],
    without=["interval_end", *METER_DATA.required["interval_end"], "mwh", *METER_DATA.required["mwh"], "date", "day"],
)
_SEEMS = {
    "dlf": re.compile(r"dlf|loss", re.I),
    "start": re.compile(r"start|from|begin|commence", re.I),
    "end": re.compile(r"(?<![a-z])(end|to)(?![a-z])|until|finish|expir", re.I),
}
_FOR_EVER = re.compile(r"(?<!\d)[29]999(?!\d{1,3}$)")  # as MSATS and databases write no end


def read_standing(source: Source) -> dict[str, tuple[Stay, ...]]:
    rows: list[tuple[str, Stay]] = []
    section = None
    for table in source.tables(STANDING_DATA):
        with source.problems.noted():
            if section is not (section := table.section):
                _check_other_columns(source, table)
            rows += _rows(table)
    return by_meter(rows, source.name)


def _check_other_columns(source: Source, table: FileTable) -> None:
    """A loss factor or a date that was passed over would change the figures."""
    used = set(map(table.heading, table.columns))
    others = [title[:60] for title in table.section.header if title and " ".join(title.split())[:60] not in used]
    for name, look in _SEEMS.items():
        if name not in table.columns and (like := next(filter(look.search, others), None)):
            raise InputError(
                f"{table.file}: the column {like!r} seems to give the {name}; call it `{name}`, or take it out"
            )
    if others:
        source.warnings.append(f"{table.file}: read as standing data, without the columns {', '.join(others[:10])}")


def _rows(table: FileTable) -> list[tuple[str, Stay]]:
    meters, *columns = together(
        lambda: table.converted("nmi", lambda text: kept_as(_name("an NMI", text))),
        lambda: table.converted("point", partial(_name, "a connection point's id")),
        lambda: table.converted("dlf", _dlf),
        lambda: table.converted("start", lambda text: date.min if is_empty(text) else cells.day(text)),
        lambda: table.converted(
            "end", lambda text: date.max if is_empty(text) or _FOR_EVER.search(text) else cells.day(text)
        ),
    )
    stays = list(map(Stay, *columns))
    for index, stay in enumerate(stays):
        if stay.end < stay.start:
            raise Row(table, index).error("end", f"a day from the start, {stay.start}, on")
    return list(zip(meters, stays, strict=True))


def _name(what: str, text: str) -> str:
    if not METER_NAME.fullmatch(text):
        raise ValueError(f"{what}, of letters, digits, dots and dashes")
    return text


def _dlf(text: str) -> Decimal | None:
    """1.023 and 1,023 can only be a little over one."""
    if is_empty(text):
        return None
    if not LEAST_DLF <= (dlf := cells.number(text, lambda mark: mark)) <= MOST_DLF:
        raise ValueError(f"a loss factor from {LEAST_DLF} to {MOST_DLF}")
    return dlf
