"""AEMO's files in a served market: the drop folder, the alert, the page and its downloads."""

import io
from decimal import Decimal

from openpyxl import load_workbook

from gridclear_feeds.background import Follower
from gridclear_feeds.origins import DropFolder
from gridclear_feeds.settings import FeedSettings

WEEK = "2030-06-02/RETAIL"


def settled(run, spike):
    """RETAIL's 3 June, at 0.8 MWh an interval where the book has 10 MW, and with another price in period 100."""
    header = "SETTLEMENTDATE,VERSIONNO,PERIODID,PARTICIPANTID,CONNECTIONPOINTID,METER_TYPE,REGIONID,RRP,TLF,"
    prices = {period: spike if period == 100 else 100 for period in range(1, 289)}
    rows = (
        f"2030/06/03,{run},{n},RETAIL,R1,CUSTOMER,NSW1,{rrp},1,0,-0.8,{Decimal('-0.8') * rrp}"
        for n, rrp in prices.items()
    )
    return "\n".join([f"{header}UFEA_MWH,TOTAL_MWH,TOTAL_AMOUNT", *rows])


async def test_a_dropped_file_is_reconciled_alerted_drawn_and_exported(site, tmp_path):
    (folder := tmp_path / "drop").mkdir()
    (folder / "settled.csv").write_text(settled(1, 220))
    follower = Follower(site.market, FeedSettings(folder=folder), "folder", DropFolder(folder))
    for _ in range(2):  # a file is taken once it has stopped growing
        await follower.visit()
    await site.market.drain()

    # Price: 10 / 12 MWh x $120. Volume: a thirtieth of a MWh less, at 287 x $100 and $220.
    (alert,) = await site.view("retail", "notices", kind="reconciliation_differs")
    assert (alert["severity"], "price -$100.00, volume $964.00" in alert["text"]) == ("alert", True)
    assert await site.view("other", "reconciliations") == []

    portal = await site.portal("retail")
    assert f'href="/reconciliation/{WEEK}"' in (await portal.get("/reconciliation")).text
    page = (await portal.get(f"/reconciliation/{WEEK}")).text
    assert ("$864.00" in page, "AEMO less gridclear, by cause" in page) == (True, True)
    assert "The largest 50 of 288" in (await portal.get(f"/reconciliation/{WEEK}?point=R1")).text

    async def sheet(**query):
        answer = await portal.get(f"/api/v1/exports/reconciliations/{WEEK}", params={"format": "xlsx"} | query)
        header, *rows = load_workbook(io.BytesIO(answer.content)).active.values
        return [dict(zip(header, row, strict=True)) for row in rows]

    assert [(row["point"], row["difference"], row["price"]) for row in await sheet()] == [("R1", 864, -100)]
    assert [row["aemo_rrp"] for row in await sheet(by="interval") if row["price"]] == [220]
    stranger = await site.portal("other")
    for path in (f"/reconciliation/{WEEK}", f"/api/v1/exports/reconciliations/{WEEK}"):
        assert (await stranger.get(path)).status_code == 404
