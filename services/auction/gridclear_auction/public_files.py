"""Writes results, bids and offers in the layouts of AEMO's public files."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from itertools import groupby

from gridclear.calendars import AEST
from gridclear.files.export import to_csv
from gridclear.model import Attachment
from gridclear_auction.rules.results import Published

_PUBLISHER = "GRIDCLEAR"
_RESULTS = "CONTRACTID VERSIONNO INTERCONNECTORID FROMREGIONID UNITSOFFERED UNITSSOLD CLEARINGPRICE RESERVEPRICE"
_BIDS = "CONTRACTID INTERCONNECTORID REGIONID UNITS BIDPRICE LINKEDBIDFLAG AUCTIONID"
_OFFERS = "AUCTIONID TRANCHEID INTERCONNECTORID FROMREGIONID OFFERUNITS OFFERPRICE"


def _file(
    name: str, comments: list[list[object]], table: str, columns: str, rows: Iterable[Sequence[object]]
) -> Attachment:
    lines = [
        *(["C", *comment] for comment in comments),
        ["I", table, "", 1, *columns.split()],
        *(["D", table, "", 1, *row] for row in rows),
    ]
    return Attachment(name=name, content=to_csv([*lines, ["C", "END OF REPORT", len(lines) + 1]]))


def result_files(results: Iterable[Published], at: datetime) -> list[Attachment]:
    """A file for each contract."""
    at, files = at.astimezone(AEST), []
    for contract, found in groupby(sorted(results, key=lambda row: row.product), lambda row: row.product.contract):
        comments: list[list[object]] = [
            ["NEM", "SRRES", _PUBLISHER, "PUBLIC", f"{at:%Y/%m/%d %H:%M:%S}"],
            ["SETTLEMENTS RESIDUE CONTRACT REPORT", f"For Contract ID {contract}, VersionNo 1", contract, 1],
        ]
        rows = ((contract, 1, *row.product[1:], row.units_offered, row.units_sold, row.price, 0) for row in found)
        name = f"PUBLIC_SRRES_{contract}_1{at:%Y%m%d%H%M%S}.csv"
        files.append(_file(name, comments, "RESIDUE_PUBLIC_DATA", _RESULTS, rows))
    return files


def curve_files(auction: str, results: Sequence[Published], at: datetime) -> list[Attachment]:
    """All bids in one file, and all offers in another."""
    at = at.astimezone(AEST)
    bids = ((*row.product, step.units, step.price, step.link, auction) for row in results for step in row.bids)
    offers = ((auction, *row.product, step.units, step.price) for row in results for step in row.offers)
    return [
        _file(
            f"PUBLIC_{report}_{auction}_{at:%Y%m%d%H%M%S}.CSV",
            [["NEMP.WORLD", report, _PUBLISHER, "PUBLIC", f"{at:%Y/%m/%d}", f"{at:%H:%M:%S}"]],
            table,
            columns,
            rows,
        )
        for report, table, columns, rows in (
            ("SRBID", "RESIDUE_PRICE_BID", _BIDS, bids),
            ("SROFFER", "RESIDUE_PRICE_OFFER", _OFFERS, offers),
        )
    ]
