"""Reads bids and offers: AEMO's public files, participants' own files, and plain tables."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from itertools import count
from typing import NamedTuple, TypeVar

from gridclear.calendars import REGIONS
from gridclear.errors import InputError, Refusal
from gridclear.files import Layout, Row, Source
from gridclear.files.reports import Report
from gridclear.model import Attachment
from gridclear.nem.units import HIGHEST_PRICE, MOST_LEGS, MOST_UNITS, Category
from gridclear_auction.rules.book import BookBid, BookOffer, Product, merged, millionths

_DIRECTION = {
    "interconnector": ["INTERCONNECTORID"],
    "from_region": ["FROMREGIONID", "REGIONID", "region"],
    "category": ["unit category"],
    "auction": ["AUCTIONID"],
    "option": ["OPTIONID"],
    "participant": ["PARTICIPANTID"],
}
_CONTRACT = ["CONTRACTID", "TRANCHEID", "quarter"]
BID_ROWS = Layout(
    "auction bids",
    required={"contract": _CONTRACT, "units": ["BIDUNITS"]},
    optional={"price": ["BIDPRICE", "price a unit"], "link": ["LINKEDBIDFLAG"], "offer_price": [], **_DIRECTION},
)
BID_PRICES = Layout(
    "auction bids",
    required={"option": ["OPTIONID"], "price": ["BIDPRICE"]},
    optional={"units": ["BIDUNITS"], "auction": ["AUCTIONID"], "participant": ["PARTICIPANTID"]},
)
OFFER_ROWS = Layout(
    "auction offers",
    required={
        "contract": _CONTRACT,
        "units": ["OFFER_UNITS", "OFFER_QUANTITY"],
        "price": ["OFFER_PRICE", "price a unit"],
    },
    optional=_DIRECTION,
)

_NOT_LINKED = ("", "0", "N", "NO", "FALSE", "-", "NA", "N/A", "#N/A", "NAN", "NONE", "NULL")  # ways of saying no
_NAME = re.compile(r"[A-Z0-9][A-Z0-9_.\-]{0,63}")
_QUARTER = re.compile(r"([0-9]{4})[ -]?(Q[1-4])|(Q[1-4])[ -]?([0-9]{4})")
_QUOTED_CELLS = re.compile(r"""(, such as [0-9.,]+ or [0-9.,]+)?[,;] found ['"].*""")

Check = Callable[[Row, Product | None], None]
BidKey = tuple[str, ...]
T = TypeVar("T")


class _Leg(NamedTuple):
    row: Row
    product: Product
    units: int
    price: int | None


class BookReader:
    """Reads one file. `check` raises an `InputError` for a row that the caller does not allow.

    With `most_entries` the file is a sealed submission: its trailer must be right, and problems quote no cell.
    A row may name a quarter in place of its contract, if exactly one of `contracts` is for that quarter.
    """

    def __init__(
        self,
        file: Attachment,
        categories: Mapping[str, Category],
        check: Check = lambda row, product: None,
        most_entries: int | None = None,
        contracts: Iterable[str] = (),
    ) -> None:
        self._contracts: defaultdict[str, set[str]] = defaultdict(set)
        for contract in contracts:
            self._contracts[contract[1:7]].add(contract)
        self._file = file
        self._categories = categories
        self._check = check
        self._most = most_entries
        self._submission = most_entries is not None
        self.warnings: list[str] = []

    def _count(self, entries: int, what: str) -> None:
        if self._most is not None and entries > self._most:
            raise Refusal("too_many", f"A participant may have at most {self._most:,} {what}.")

    def bids(self) -> list[BookBid]:
        return self._read(self._bids)

    def offers(self) -> list[BookOffer]:
        return self._read(self._offers)

    def _read(self, read: Callable[[Source], list[T]]) -> list[T]:
        try:
            source = Source(self._file, submission=self._submission)
            if self._submission and not source.sheets and not self._file.content.startswith(b"PK"):
                return []
            with source:
                for sheet in source.sheets:
                    if (report := Report.of(sheet)) and not report.sections:  # a header and a trailer alone
                        source.claim(sheet)
                found = read(source)
        except InputError as error:
            problems = sorted(error.problems, key=_row_number)
            told = (_QUOTED_CELLS.sub("", problem) if self._submission else problem for problem in problems)
            raise InputError(*dict.fromkeys(told)) from None
        self.warnings += source.warnings
        return found

    def _contract(self, text: str) -> str:
        if written := _QUARTER.fullmatch(text.upper()):
            quarter = written[1] + written[2] if written[1] else written[4] + written[3]
            return min(found) if len(found := self._contracts[quarter]) == 1 else quarter
        if not _NAME.fullmatch(text.upper()):
            raise ValueError("a quarter such as 2031Q1, or a contract such as C2031Q1T10")
        return text.upper()

    def _product(self, row: Row) -> Product:
        contract = row.converted("contract", self._contract)
        if row.has("category") and not (row.has("interconnector") or row.has("from_region")):
            category = row.choice("category", self._categories)
            product = Product(contract, category.interconnector, category.from_region)
        elif not {"interconnector", "from_region"} <= row.table.columns.keys():
            raise InputError(f"{row.place}: expected an INTERCONNECTORID and a FROMREGIONID, or a category")
        else:
            product = Product(contract, row.converted("interconnector", _name), row.converted("from_region", _region))
        self._check(row, product)
        return product

    def _offers(self, source: Source) -> list[BookOffer]:
        numbers = count(1)

        def offer(row: Row) -> BookOffer | None:
            if _is_unfilled(row):
                return None
            self._count(next(numbers), "offers")
            return BookOffer(_price(row), self._product(row), _units(row), row.get("participant"))

        return [found for found in source.read(OFFER_ROWS, offer) if found and found.units]

    def _bids(self, source: Source) -> list[BookBid]:
        """Rows that share a LINKEDBIDFLAG or an OPTIONID are one bid. Its price is on them, or in another table."""
        legs: defaultdict[BidKey, list[_Leg]] = defaultdict(list)
        prices: dict[BidKey, tuple[Row, int]] = {}
        faulty: set[BidKey] = set()  # their other rows are not blamed as well

        def read_leg(row: Row) -> None:
            if "offer_price" in row.table.columns:
                raise InputError(f"{row.table.file}: expected bids, but these are offers")
            if _is_unfilled(row) and not row.has("link"):
                return
            name = _bid_key(row)
            self._count(len(legs) + (name not in legs), "bids")
            try:
                priced = row.has("price") or not row.has("option")
                legs[name].append(_Leg(row, self._product(row), _units(row), _price(row) if priced else None))
            except InputError:
                faulty.add(name)
                raise

        def read_price(row: Row) -> None:
            if "units" in row.table.columns:
                return
            row.text("option")
            self._count(len(prices) + 1, "bids")
            if (name := _bid_key(row)) in prices:
                raise row.error("option", f"one price for each bid, and row {prices[name][0].number} has this one's")
            try:
                self._check(row, None)
                prices[name] = row, _price(row)
            except InputError:
                faulty.add(name)
                raise

        source.read(BID_ROWS, read_leg)
        source.read(BID_PRICES, read_price)
        for name, (row, _) in prices.items():
            if name not in legs and name not in faulty:
                source.problems.add(f"{row.place}: this bid has a price, but no row gives its units")
        bids = []
        for name, rows in legs.items():
            if name not in faulty:
                with source.problems.noted():
                    bids.append(_bid(rows, prices[name][1] if name in prices else None))
        return [bid for bid in bids if bid.legs]


def _is_unfilled(row: Row) -> bool:
    """A row of a template that was left as it came."""
    return "price" in row.table.columns and not any(map(row.has, ("units", "price", "option")))


def _bid_key(row: Row) -> BidKey:
    owner = (row.table.file, row.get("participant").upper())
    if (link := _label(row.get("link"))) not in _NOT_LINKED:
        return (*owner, "link", row.get("auction").upper(), link)
    if row.has("option"):
        return (*owner, "option", _label(row.get("option")))
    return (*owner, "row", str(row.number))


def _label(text: str) -> str:
    """A spreadsheet may write 7 as 7.0 or 007."""
    number = re.fullmatch(r"0*([0-9]+)(?:[.,]0{1,2})?", text[:50])
    return number[1] if number else text.upper()


def _bid(legs: list[_Leg], price: int | None) -> BookBid:
    first = legs[0].row
    for leg in legs:
        price = leg.price if price is None else price
        if leg.price not in (None, price):
            raise leg.row.error("price", f"one price for all rows of the bid that begins in row {first.number}")
    if price is None:
        raise InputError(f"{first.place}: this bid has units, but no row gives its price")
    joined = merged([(leg.product, leg.units) for leg in legs])
    if len(joined) > MOST_LEGS or any(units > MOST_UNITS for _, units in joined):
        raise InputError(f"{first.place}: expected a bid of at most {MOST_LEGS} legs of {MOST_UNITS:,} units")
    return BookBid(price, joined, first.get("participant"))


def _name(text: str) -> str:
    if not _NAME.fullmatch(name := text.upper()):
        raise ValueError("a code of letters, digits and hyphens")
    return name


def _region(text: str) -> str:
    name = _name(text)
    return f"{name}1" if f"{name}1" in REGIONS else name


def _units(row: Row) -> int:
    if not 0 <= (units := row.integer("units")) <= MOST_UNITS:
        raise row.error("units", f"a number of units from 0 to {MOST_UNITS:,}")
    return units


def _price(row: Row) -> int:
    return row.converted("price", lambda text: checked_price(row.table.number(text)))


def checked_price(price: Decimal) -> int:
    if not 0 <= price <= HIGHEST_PRICE:
        raise ValueError(f"a price from 0 to {HIGHEST_PRICE:,}")
    if price != round(price, 6):
        raise ValueError("a price with at most six decimal places")
    return millionths(price)


def _row_number(problem: str) -> float:
    return int(found[1]) if (found := re.search(r", row ([0-9]+)[,:]", problem)) else float("inf")
