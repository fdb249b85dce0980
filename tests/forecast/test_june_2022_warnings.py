"""The figures of docs/validation.md. Run it with -s to see each morning's chance."""

import pytest

from gridclear import exact_yaml
from tests.credit.books import answers, notices
from tests.support.shared import shared

COMPANIES = ("RETAILA", "RETAILB", "GENC")
HISTORY = ["history/NSW1-2018-2023.zip", *(f"prices/PRICE_AND_DEMAND_20220{month}_QLD1.csv" for month in "456")]


@pytest.mark.long
async def test_the_company_that_breached_was_warned_days_before(play):
    book = exact_yaml.parse(shared("cases/nem-june-2022.yaml").read_text(), "case")
    book["files"] = [str(shared(f"data/{name}")) for name in HISTORY]
    for name in COMPANIES:
        book["steps"].append({"at": "2022-06-05T00:00", "by": name, "do": "risk.set_alert", "chance": "0.1"})
        book["steps"] += [{"at": f"2022-06-{day:02}T09:00", "by": name, "do": "position.risk"} for day in range(5, 18)]
    result = await play(book)
    for name in COMPANIES:
        print(name, *(found["breach_chance"] for found in answers(result) if found["company"] == name))
    warned = [(notice["participant"], notice["at"][:16]) for notice in notices(result, "breach_forecast")]
    print(warned, notices(result, "breach_forecast_cleared"))
    breached = [(alert["participant"], alert["at"][:16]) for alert in result["alerts"]]
    assert breached[0] == ("RETAILA", "2022-06-11T23:05")
    assert warned[0] == ("RETAILA", "2022-06-05T09:00")
