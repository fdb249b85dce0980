"""MSATS report RM16: a retailer's energy at each transmission node, as aseXML around a table or as the table alone."""

from collections.abc import Iterator
from datetime import date
from decimal import Decimal

from defusedxml import ElementTree

from gridclear.errors import InputError
from gridclear.files import Layout, Row, Source
from gridclear.files.layout import folded
from gridclear.messages.feeds import ChannelDay
from gridclear.model import Attachment

_PERIODS = [f"Period{number}" for number in range(1, 289)]
_STREAM = ("DataType", "MDP", "LR")  # a node's day is the sum of its rows for each of these

RM16 = Layout(
    "RM16 meter totals",
    required={"TNI": [], "SettlementDate": [], "Period1": ["Period01", "Period001"], "FRMP": []},
    optional={name: [f"Period{n:02}", f"Period{n:03}"] for n, name in enumerate(_PERIODS, 1) if n > 1}
    | dict.fromkeys((*_STREAM, "CreationDT"), ()),
)


def _tables_in_xml(source: Source) -> Iterator[Attachment]:
    for sheet in source.sheets:
        if sheet.head[0][1].lstrip().startswith("<") and "CSVData" in sheet.text and "FRMP" in sheet.text:
            source.claim(sheet)
            try:
                root = ElementTree.fromstring(sheet.text.lstrip(), forbid_dtd=True)
            except (ElementTree.ParseError, ValueError) as error:
                raise InputError(f"{sheet.name}: expected aseXML, but it cannot be read ({str(error)[:100]})") from None
            for element in root.iter():
                if element.tag.rpartition("}")[2] == "CSVData":
                    yield Attachment(name=sheet.name[-400:], content=(element.text or "").strip().encode() + b"\n")


def _total(row: Row) -> tuple[str, ChannelDay]:
    """Consumption is positive in the report."""
    count = sum(name in row.table.columns for name in _PERIODS)
    if count not in (48, 288) or _PERIODS[count - 1] not in row.table.columns:
        raise InputError(f"{row.table.file}: expected a column for each of 48 or 288 periods, and found {count}")
    mwh: list[Decimal | None] = [
        row.decimal(name).copy_negate() if row.has(name) else None for name in _PERIODS[:count]
    ]
    if count == 288 and None not in mwh[:48] and not any(each is not None for each in mwh[48:]):
        raise row.error("Period49", "a value, since 48 values under 288 columns may be half hours or four hours")
    return row.text("FRMP"), ChannelDay(
        meter=row.text("TNI"),
        day=row.date("SettlementDate"),
        channel="-".join(["RM16", *(folded(row.get(name)).upper()[:18] for name in _STREAM)]),
        updated=row.time("CreationDT") if row.has("CreationDT") else None,
        mwh=tuple(mwh),
    )


def read_meter_totals(source: Source) -> list[ChannelDay]:
    """Each node is a meter, with a channel for each type of data, provider and local retailer."""
    wrapped = list(_tables_in_xml(source))
    rows = [] if wrapped else source.read(RM16, _total)
    for table in wrapped:
        with source.problems.noted(), Source(table) as inner:
            rows += inner.read(RM16, _total)
    if len(retailers := sorted({retailer for retailer, _ in rows})) > 1:
        raise InputError(f"{source.name}: expected the totals of one FRMP, and found {', '.join(retailers[:5])}")
    seen: dict[tuple[str, date, str, object], ChannelDay] = {}
    for _, day in rows:
        if seen.setdefault((day.meter, day.day, day.channel, day.updated), day) != day:
            raise InputError(f"{source.name}: {day.meter} has two different rows for {day.day} from one provider")
    if rows:
        source.warnings.append(f"{source.name}: RM16's values were taken as MWh consumed, with their DLF already in")
    return list(seen.values())
