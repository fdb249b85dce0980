"""Made-up market data."""

from datetime import datetime, timedelta

MIDNIGHT = datetime(2022, 6, 5)


def end(interval):
    """The end of the day's nth five-minute interval."""
    return MIDNIGHT + timedelta(minutes=5 * interval)


def price_and_demand(prices, region="NSW1"):
    rows = (f"{region},{end(interval):%Y/%m/%d %H:%M:%S},8000,{rrp},TRADE\n" for interval, rrp in prices.items())
    return "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE\n" + "".join(rows)


def trading_is(interval, rrp, status="FIRM", changed=None):
    stamps = [f'"{end(n):%Y/%m/%d %H:%M:%S}"' for n in (interval, changed or interval - 1)]
    return (
        "C,NEMP.WORLD,TRADINGIS,MADE UP\nI,TRADING,PRICE,3,SETTLEMENTDATE,REGIONID,RRP,LASTCHANGED,PRICE_STATUS\n"
        f'D,TRADING,PRICE,3,{stamps[0]},NSW1,{rrp},{stamps[1]},{status}\nC,"END OF REPORT",4\n'
    )


def nem12(suffix, value, unit="kWh", minutes=30, quality="A", updated="20220606010000", events=""):
    readings = ",".join([str(value)] * (1440 // minutes))
    return (
        f"100,NEM12,202206060100,MADEUP,MADEUP\n200,NMI0000001,{suffix},1,{suffix},N1,1,{unit},{minutes},\n"
        f"300,20220605,{readings},{quality},,,{updated},\n{events}900\n"
    )
