"""A client written for AEMO's Reallocations API, pointed at gridclear."""

import json
from decimal import Decimal

import pytest

BASE = "/ws/NEMWholesale/reallocations"


def deal(**changes):
    """$100.25 in each half hour of 3 June, from GEN to RETAIL."""
    return {
        "startDate": "2030-06-03T00:00:00Z",
        "endDate": "2030-06-02T14:00:00Z",
        "submittingParticipantId": "GEN",
        "counterPartyParticipantId": "RETAIL",
        "agreementTypeId": "DOLLAR",
        "profileTypeId": "FLAT",
        "regionId": "NSW1",
        "creditDebitIndicator": "D",
        "submittingParticipantReference": "OURS",
        "intervalLength": 30,
        "reallocationProfile": [{"periodId": n, "reallocationValue": 100.25, "nrp": None} for n in range(48, 0, -1)],
    } | changes


def client(site, user, acting=None):
    headers = {"X-initiatingParticipantID": acting or user.upper(), "X-market": "NEM"}
    return site.client(BASE, auth=(user, site.tokens[user]), headers=headers)


async def submitted(site):
    answer = await client(site, "gen").post("/submitReallocation", json=[{"reallocation": [deal()]}])
    assert (answer.status_code, answer.json()["errors"]) == (200, [])
    return answer.json()["data"]["reallocationId"]


async def test_a_request_is_submitted_authorised_cancelled_and_listed(site):
    gen, retail = client(site, "gen"), client(site, "retail")
    first, second = await submitted(site), await submitted(site)
    named = {"reallocationId": first, "counterpartyReference": "THEIRS"}
    own = await gen.put("/authoriseReallocation", json=named)
    assert (own.status_code, own.json()["errors"][0]["code"]) == (422, "own_request")
    assert (await retail.put("/authoriseReallocation", json=named)).status_code == 200
    assert (await gen.put("/cancelReallocation", json={"reallocationId": second})).status_code == 200
    assert (await site.do("retail", "position.get"))["outstandings"] == "58988.00"  # 63,800 - 48 x 100.25

    text = (await retail.get("/getReallocation", params={"reallocationId": first})).text
    shown = json.loads(text, parse_float=Decimal)["data"]["reallocation"]
    assert shown["reallocationProfile"][47] == {"periodId": 48, "reallocationValue": Decimal("100.25"), "nrp": None}
    assert [shown[name] for name in ("creditDebitIndicator", "counterpartyReference", "endDate")] == [
        "D",
        "THEIRS",
        "2030-06-03T00:00:00+10:00",
    ]
    for query, ids in (
        ({"endDate": "2030-12-31T00:00:00Z", "exPostDueDateEnd": "2030-12-31"}, [first, second]),
        ({"steps": "CANCEL,SUBMIT"}, [second]),
        ({"steps": "AUTHORISE", "agreementTypes": "DOLLAR", "regionId": "NSW1"}, [first]),
        ({"startDate": "2030-06-04"}, []),
        ({"expiringWithinDays": 1}, []),
        ({"lastChangedGreaterThan": "2030-06-04T10:01:00+10:00"}, []),
    ):
        found = (await retail.get("/getReallocations", params=query)).json()["data"]["reallocations"]
        assert [each["reallocationId"] for each in found] == ids, query


async def test_a_stranger_learns_nothing_and_acts_for_nobody_else(site):
    name, other = await submitted(site), client(site, "other")
    assert (await other.get("/getReallocations")).json()["data"] == {"reallocations": []}
    assert (await other.get("/getReallocation", params={"reallocationId": name})).status_code == 422
    assert (await other.put("/authoriseReallocation", json={"reallocationId": name})).status_code == 422
    assert (await client(site, "other", "GEN").get("/getReallocations")).status_code == 403
    assert (await (await site.portal("gen")).get(f"{BASE}/getReallocations")).status_code == 401


async def test_a_wrong_request_gets_422_with_its_cause(site):
    for body, says in (
        ([deal(reallocationProfile=[{"periodId": 36, "reallocationValue": 30}])], "each periodId from 1 to 48"),
        ([deal(agreementTypeId="CAP")], "a CAP has an nrp"),
        ([deal(startDate="2030-06-03T09:00:00Z")], "startDate"),
        ([deal(submittingParticipantId="RETAIL")], "whose token this is"),
        ([deal(counterPartyParticipantId="NOBODY")], "not a registered participant"),
        ([deal(), deal()], "found 2"),
    ):
        answer = await client(site, "gen").post("/submitReallocation", json=[{"reallocation": body}])
        assert (answer.status_code, says in answer.json()["errors"][0]["detail"]) == (422, True), answer.text
    assert await site.view("gen", "reallocations") == []


@pytest.mark.parametrize("step", ["AUTHORISE", None])
async def test_a_saved_answer_is_imported_under_aemos_id_and_step(site, step):
    answer = {"transactionId": "1", "data": {"reallocation": deal(currentStepId=step)}, "errors": []}
    for _ in range(2):
        files = {"file": ("20300101.RS0007.json", json.dumps(answer).encode())}
        response = await site.api("boss").post("/commands/reallocation.upload", files=files)
    owes = (await site.do("retail", "position.get"))["outstandings"]
    if step:
        assert ([row["id"] for row in await site.view("gen", "reallocations")], owes) == (
            ["20300101.RS0007"],
            "58988.00",
        )
    else:
        assert ("currentStepId" in response.json()["detail"], owes) == (True, "63800.00")
