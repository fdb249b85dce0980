"""A made-up auction market for tests. Each category has 120 units, so a tranche has 10."""

import textwrap
from decimal import Decimal

from gridclear import exact_yaml
from gridclear_cli.auditing import books_at_rest
from gridclear_market.audit import audit

_MARKET = """
parameters: {auction.units.VICSA: 120, auction.units.SAVIC: 120}
participants:
  - {id: ANN, agreements: [auction_secondary]}
  - {id: BOB, agreements: [auction_secondary]}
  - {id: OLD, agreements: [auction]}
  - {id: NEW}
  - {id: SANET, kind: transmission, agreements: [auction]}
  - {id: VICNET, kind: transmission}
"""


def scenario(start, end, steps, **parameters):
    """A step without `at` is at the time of the one before. A parameter's name is given without `auction.`."""
    document = exact_yaml.parse(f"start: {start}\nend: {end}\n{_MARKET}steps:\n{textwrap.dedent(steps)}", "test")
    document["parameters"] |= {f"auction.{name}": value for name, value in parameters.items()}
    at = document["start"]
    for step in document["steps"]:
        at = step.setdefault("at", at)
    return document


def assert_books_agree(market):
    with books_at_rest(market.store) as books:
        assert [finding for result in audit(books) for finding in result.findings] == []


def by_participant(rows, field):
    return {row["participant"]: row[field] for row in rows}


def results(report):
    rows = report["auction"]["results"]
    return {(row["contract"], row["category"]): (row["primary_units"], row["units_sold"], row["price"]) for row in rows}


def holdings(report):
    return {
        (row["participant"], row["quarter"], row["category"]): row["units"] for row in report["auction"]["holdings"]
    }


def lines(report, participant, *kinds):
    """The amount of each such line on its auction statements, in the order issued."""
    issued = [row for row in report["statements"] if (row["participant"], row["segment"]) == (participant, "auction")]
    issued.sort(key=lambda row: row["issued"])
    return [Decimal(line["amount"]) for row in issued for line in row["lines"] if line["kind"] in kinds]


def notices(report, kind):
    return [notice for notice in report["notices"] if notice["kind"] == kind]
