"""Interconnector flows from TradingIS, DispatchIS and the archives; revenue meter data; and loss shares."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from datetime import date
from decimal import Decimal, localcontext
from functools import lru_cache

from gridclear.files import FileTable, Layout, Row, Source, cells
from gridclear.files.table import together
from gridclear.money import EXACT, rounded
from gridclear.nem import numbering
from gridclear.nem.flows import FlowRun, LossShare
from gridclear.readers import stamps

_END = ["SETTLEMENTDATE", "trading interval end", "interval ending"]
_LINK = ["INTERCONNECTORID"]
FLOWS = Layout(
    "interconnector flows",
    required={"interconnector": _LINK, "interval_end": _END, "METEREDMWFLOW": [], "MWLOSSES": []},
    optional={"intervention": [], "dispatchinterval": []},
    reports=[("TRADING", "INTERCONNECTORRES"), ("DISPATCH", "INTERCONNECTORRES")],
)
REVENUE_METERS = Layout(
    "interconnector meter data",
    required={"interconnector": _LINK, "interval_end": _END, "flow_mwh": []},
    optional={"losses_mwh": []},
)
LOSS_SHARES = Layout(
    "loss shares",
    required={"interconnector": _LINK, "start": ["EFFECTIVEDATE"], "loss_share": ["FROMREGIONLOSSSHARE"]},
    optional={"version": ["VERSIONNO"]},
)

_FINEST = Decimal("1e-12")

Reading = tuple[Decimal, Decimal | None]  # MW, and MW of losses
Series = dict[int, Reading]  # by interval number


class FlowBook:
    """What a set of files says. A later file revises an earlier one."""

    def __init__(self) -> None:
        self.series: defaultdict[tuple[str, bool], Series] = defaultdict(dict)  # by link and whether a revenue meter
        self._shares: dict[tuple[str, date], tuple[int, LossShare]] = {}

    @property
    def loss_shares(self) -> list[LossShare]:
        return [share for _, (_, share) in sorted(self._shares.items())]

    def runs(self, link: str, revenue_meter: bool, intervals: Sequence[int]) -> Iterator[FlowRun]:
        """The given intervals, which are in order, as runs that are each within a day."""
        series = self.series[link, revenue_meter]
        for part in (part for span in numbering.spans(intervals) for part in numbering.by_day(span)):
            day, slot = numbering.day_and_slot(part[0])
            mw, losses = zip(*map(series.__getitem__, part), strict=True)
            yield FlowRun.trusted(
                interconnector=link, day=day, first_slot=slot, mw=mw, losses_mw=losses, revenue_meter=revenue_meter
            )

    def read(self, source: Source) -> None:
        with localcontext(EXACT):
            self._read_flows(source)
            self._read_meters(source)
        for version, share in source.read(LOSS_SHARES, _loss_share):
            known = self._shares.get(name := (share.interconnector, share.start))
            if not known or known[0] <= version:
                self._shares[name] = version, share

    def _read_flows(self, source: Source) -> None:
        """In an intervention, the physical run has the real flow. The pricing run has what it would have been."""
        found: dict[tuple[str, int], tuple[bool, Decimal, Decimal]] = {}
        early: dict[tuple[str, int], tuple[bool, Decimal, Decimal]] = {}  # five-minute rows in half-hour settlement
        for table in source.tables(FLOWS):
            dispatch = table.report == ("DISPATCH", "INTERCONNECTORRES") or "dispatchinterval" in table.columns
            with source.problems.noted():
                for index, (link, at, physical, mw, losses) in enumerate(_flow_rows(table, dispatch)):
                    rows, name = (early, (link, at)) if dispatch and at <= 0 else (found, (link, at - dispatch))
                    known = rows.get(name)
                    if known and known[0] == physical and known[1:] != (mw, losses) and not table.report:
                        source.problems.add(_twice(Row(table, index), "METEREDMWFLOW"))
                    if not known or known[0] <= physical:
                        rows[name] = physical, mw, losses
        for (link, interval), (_, mw, losses) in found.items():
            self.series[link, False][interval] = mw, losses
        counts = Counter((link, (tick - 1) // 6) for link, tick in early)
        for link, interval in (name for name, count in counts.items() if count == 6):
            six = [early[link, 6 * interval + step] for step in range(1, 7)]
            mw, losses = (rounded(sum(row[at] for row in six) / Decimal(6), _FINEST) for at in (1, 2))
            self.series[link, False][interval] = mw, losses
        if short := sum(count < 6 for count in counts.values()):
            source.warnings.append(
                f"{source.name}: {short:,} half hours lack some of their six flows, and were left out"
            )

    def _read_meters(self, source: Source) -> None:
        found: dict[tuple[str, int], Reading] = {}
        for table in source.tables(REVENUE_METERS):
            with source.problems.noted():
                for index, (link, interval, mwh, lost) in enumerate(_meter_rows(table)):
                    an_hour = 12 if interval >= 0 else 2
                    reading = mwh * an_hour, None if lost is None else lost * an_hour
                    if found.setdefault((link, interval), reading) != reading:
                        source.problems.add(_twice(Row(table, index), "flow_mwh"))
        for (link, interval), reading in found.items():
            self.series[link, True][interval] = reading


def _twice(row: Row, column: str) -> str:
    return str(row.error(column, "the same flow as an earlier row gives for this link and interval"))


def _flow_rows(table: FileTable, dispatch: bool) -> Iterator[tuple[str, int, bool, Decimal, Decimal]]:
    columns = together(
        lambda: table.converted("interconnector", link_name),
        lambda: (stamps.ticks if dispatch else stamps.intervals)(table, "interval_end"),
        lambda: table.converted("intervention", _is_physical_run),
        lambda: table.decimals("METEREDMWFLOW"),
        lambda: table.decimals("MWLOSSES"),
    )
    return zip(*columns, strict=True)


def _meter_rows(table: FileTable) -> Iterator[tuple[str, int, Decimal, Decimal | None]]:
    columns = together(
        lambda: table.converted("interconnector", link_name),
        lambda: stamps.intervals(table, "interval_end"),
        lambda: table.decimals("flow_mwh"),
        lambda: table.optional_decimals("losses_mwh"),
    )
    return zip(*columns, strict=True)


@lru_cache(maxsize=64)
def link_name(text: str) -> str:
    bare = text.replace("-", "").replace("_", "")
    if not (bare.isascii() and bare.isalnum() and text[0].isalnum() and len(text) <= 64):
        raise ValueError("an interconnector such as VIC1-NSW1")
    return text.upper()


@lru_cache(maxsize=64)
def _is_physical_run(text: str) -> bool:
    if (flag := cells.number(text or "0")) not in (0, 1):
        raise ValueError("0 or 1")
    return flag == 1


def _loss_share(row: Row) -> tuple[int, LossShare]:
    if not 0 <= (share := row.decimal("loss_share")) <= 1:
        raise row.error("loss_share", "a share from 0 to 1")
    loaded = LossShare(
        interconnector=row.converted("interconnector", link_name), start=row.time("start").date(), share=share
    )
    return row.integer("version") if row.has("version") else 0, loaded
