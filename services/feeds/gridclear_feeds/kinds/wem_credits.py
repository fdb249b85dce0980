"""The WEM's published capacity credits: a row for each facility, and a column for each capacity year."""

import re
from collections import Counter, defaultdict
from decimal import Decimal
from functools import partial

from gridclear.files import Layout, Row, Source
from gridclear.files.layout import folded
from gridclear.messages.feeds import Loaded
from gridclear.messages.wem_inputs import CreditsListed, ListCredits
from gridclear.model import FIRST_YEAR, LAST_YEAR
from gridclear.reference import wem
from gridclear.runtime import Context, Handlers
from gridclear.wem.terms import CREDIT_STEP
from gridclear_feeds.kinds import ScheduledReader
from gridclear_feeds.kinds.wem_meters import facility_code

_NAMES = {"market_participant": ["Participant", "Participant Code"], "facility": ["Facility Code", "Facility Name"]}
_YEAR = re.compile(r"(?:capacity(?:year|credits)|cy)?([0-9]{4})([0-9]{2}|[0-9]{4})?(?:capacitycredits)?(?:mw)?")

handlers = Handlers()


def _years(source: Source) -> dict[str, list[str]]:
    """The titles of each year's column, such as 2026-27, by the year in whose October it starts."""
    found = defaultdict(list)
    for _, line in (each for sheet in source.sheets for each in sheet.head):
        if "participant" in line.lower() and "facility" in line.lower():
            for title in re.split(r"[,;\t|]", line):
                span = _YEAR.fullmatch(folded(title[:200]))
                if span and FIRST_YEAR <= int(span[1]) <= LAST_YEAR and str(int(span[1]) + 1).endswith(span[2] or ""):
                    found[span[1]].append(title)
    return found


def _facility_row(years: list[str], row: Row) -> list[tuple[str, int, str, Decimal]]:
    """A blank or a dash is no credits. The row of totals names no facility."""
    if not row.has("facility") and re.fullmatch(r"(grand)?totals?", folded(row.get("market_participant"))):
        return []
    if folded(row.get("facility")) in ("total", "totals"):
        return []
    facility, found = row.converted("facility", facility_code), []
    for year in (year for year in years if year in row.table.columns):
        credits = row.decimal(year) if row.get(year).strip("-\u2013 ") else Decimal()
        if credits < 0 or credits % CREDIT_STEP:
            raise row.error(year, "zero or more credits, to 0.001")
        found.append((row.place, int(year), facility, credits))
    return found


class WemCreditsReader(ScheduledReader):
    """A replay knows them from its start."""

    def read(self, source: Source) -> None:
        if not (years := _years(source)):
            return
        found: defaultdict[int, dict[str, Decimal]] = defaultdict(dict)
        for row in source.read(Layout("WEM capacity credits", _NAMES, years), partial(_facility_row, list(years))):
            for place, year, facility, credits in row:
                # A facility that was sold has a row for each owner, with the other's years left blank.
                if (known := found[year].get(facility)) and credits and known != credits:
                    source.problems.add(f"{place}: an earlier row gives {facility} other credits for {year}")
                found[year][facility] = known or credits
        for year, by_facility in sorted(found.items()):
            self.add(ListCredits(year=year, credits=by_facility))


reader = WemCreditsReader


@handlers.command(ListCredits)
def list_credits(ctx: Context, command: ListCredits) -> Loaded:
    """Facilities that are left out stay as they were."""
    known = row.credits if (row := ctx.get(wem.LISTED_CREDITS, str(command.year))) else {}
    counts = Counter(
        "loaded" if name not in known else "repeated" if known[name] == credits else "revised"
        for name, credits in command.credits.items()
    )
    if (now := known | command.credits) != known:
        ctx.emit(ctx.put(wem.LISTED_CREDITS, str(command.year), CreditsListed(year=command.year, credits=now)))
    return Loaded(kind="years of WEM capacity credits", **counts)
