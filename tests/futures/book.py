"""A small made-up market for futures scenarios. Ten BNU2022 contracts are 22,080 MWh."""

from decimal import Decimal

FQ = 22_080
REQUEST = {
    "ref": "a",
    "clearing_participant": "CLEARER",
    "contract": "BNU2022",
    "contracts": 10,
    "lodgement_price": 150,
    "start": "2022-05-02",
    "end": "2022-09-30",
}
PARTICIPANTS = [
    {"id": "RETAILER", "credit_support": 1_000_000, "prudential_margin": 0},
    {"id": "RIVAL"},
    {"id": "CLEARER", "kind": "clearing"},
    {"id": "OTHER_CLEARER", "kind": "clearing"},
]


def step(at, do, by="operator", **fields):
    """A time without a year is in 2022."""
    return {"at": at if at[4] == "-" else f"2022-{at}", "do": do, "by": by, **fields}


def request(at="05-02T10:00", by="RETAILER", **changes):
    return step(at, "futures.request", by, **(REQUEST | changes))


def confirm(at="05-02T10:10", held=10, ref="a", by="CLEARER"):
    return step(at, "futures.confirm", by, ref=ref, contracts_held=held)


def registered(day="05-02", **changes):
    return [request(f"{day}T10:00", **({"start": f"2022-{day}"} | changes)), confirm(f"{day}T10:10")]


def price_rows(prices, code="BNU2022"):
    return "".join(f"{day if day[4:5] == '-' else f'2022-{day}'},{code},{price}\n" for day, price in prices.items())


async def run(play, steps, prices=None, end="05-12T12:00", start="04-29T00:00", rows="", files=None, **scenario):
    """Replay steps over BNU2022's `prices`, by day, after its lodgement price of 150 on 29 April."""
    files = {"futures.csv": "date,code,price\n" + price_rows({"04-29": 150} | (prices or {})) + rows} | (files or {})
    times = {"start": step(start, "")["at"], "end": step(end, "")["at"]}
    return await play({"participants": PARTICIPANTS, "files": list(files), "steps": steps} | times | scenario, files)


def invoices(result, *fields):
    """Each invoice's fields, by the month and day of its calculation day."""
    rows = (row for row in result["futures"]["invoices"] if row["status"] != "replaced")
    return {
        row["calculation_day"][5:]: row[fields[0]] if len(fields) == 1 else tuple(row[name] for name in fields)
        for row in rows
    }


def arrangement(result, index=0):
    return result["futures"]["arrangements"][index]


def notices(result, kind):
    return [notice for notice in result["notices"] if notice["kind"] == kind]


def times(result, kind):
    return [notice["at"][5:16] for notice in notices(result, kind)]


def deposit(result):
    return result["positions"]["RETAILER"]["deposits"]


def worth(rise, mwh=FQ):
    """What a rise in price comes to, as JSON gives money."""
    return f"{Decimal(rise) * mwh:.2f}"
