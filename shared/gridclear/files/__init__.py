"""The front door for every file that people bring. It tells the format from the content.

A reader declares the columns that it needs and says how a row becomes a value:

    BIDS = Layout(
        "auction bids",
        required={"contract": ["CONTRACTID"], "units": [], "price": ["BIDPRICE"]},  # each name with its aliases
        optional={"placed": []},
        reports=[("RESIDUE_PRICE_BID", "")],  # its report and table in a C/I/D file; without them, any table that fits
    )

    def bid(row: Row) -> Bid:
        if row.integer("units") < 1:
            raise row.error("units", "at least one unit")
        placed = row.time("placed") if row.has("placed") else None
        return Bid(contract=row.text("contract"), units=row.integer("units"), price=row.decimal("price"), placed=placed)

    bids = read_table(load("bids.xlsx"), BIDS, bid, submission=True, max_rows=2_000)

The same call reads plain tables, C/I/D files, workbooks, zips and zips in zips. An `InputError`, `ValueError` or
pydantic error from the function is noted against its row, and all of them are raised together as one `InputError`.

`Source` is for several layouts in one file, for warnings, and for whole columns at a time:

    with Source(attachment) as source:  # leaving the block raises the problems, or says that nothing fitted
        bids = source.read(BIDS, bid)
        for table in source.tables(FLOWS):
            flows += zip(table.times("end"), table.decimals("mw"))
    print(source.warnings)
"""

from gridclear.files.layout import Layout
from gridclear.files.loading import load, read_text
from gridclear.files.source import Source, read_table
from gridclear.files.table import FileTable, Row

__all__ = ["FileTable", "Layout", "Row", "Source", "load", "read_table", "read_text"]
