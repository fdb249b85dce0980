"""A dry run gives the real command's answer, and leaves no trace."""

import hashlib
import random
from dataclasses import replace

import pytest

from gridclear.messages.prudentials import GetPosition, PayDeposit
from gridclear.runtime.store import snapshot
from gridclear_market.replay import Replay
from gridclear_market.script import read_script
from gridclear_market.services import all_commands
from tests.support import market as scenarios
from tests.support.books import START, authorise, book, flat_prices, participant, step, submit, terms
from tests.support.market import refusals
from tests.support.shared import ROOT

END = "2022-06-06T00:00"


def everything_stored(market):
    digest = hashlib.sha256()
    with snapshot(market.store) as connection:
        for table in market.store.schema.metadata.tables.values():
            if table.name.endswith(("records", "inbox", "shards")):
                digest.update(repr(connection.execute(table.select().order_by(*table.primary_key)).all()).encode())
    return digest.digest()


@pytest.mark.parametrize(
    ("name", "seed", "strays"),
    [("book", 1, 9), ("credit", 2, 3), ("futures", 3, 4), ("auction", 4, 1), ("wem", 5, 0.3)],
)
async def test_in_any_state_a_dry_run_answers_as_the_command_then_does(market, name, seed, strays):
    """Each step of an example is tried, and so are steps from elsewhere in it, by anybody, which lead it astray."""
    script, chance, submit, verdicts = (
        read_script(ROOT / f"examples/{name}.yaml", all_commands()),
        random.Random(seed),
        market.submit,
        set(),
    )
    steps = [(step.by, command) for _, step, command in script.steps]
    people = ["operator", *(each.id for each in script.scenario.participants)]

    async def compared(envelope):
        await submit([])
        before = everything_stored(market) if chance.random() < 0.3 else None
        (tried,) = await market.dry_run([envelope])
        await submit([])
        assert before in (None, before and everything_stored(market))
        assert [tried] == await submit([envelope])
        verdicts.add(tried.status)
        return tried

    async def with_strays(envelopes, wait=None):
        if (
            not envelopes
            or not envelopes[0].id.rpartition("-")[2].isdigit()
            or "setup" in envelopes[0].id
            or "scenario" not in envelopes[0].id
        ):
            return await submit(envelopes, wait)
        for number in range(int(strays + chance.random())):
            by, command = chance.choice(steps)
            by = chance.choice([by, by, by, chance.choice(people)])
            await compared(replace(envelopes[0], id=f"{envelopes[0].id}-{number}", message=command, by=by))
        return [await compared(envelopes[0])]

    market.submit = with_strays
    await Replay(script).play(market, script.steps[-1][1].at)
    assert verdicts == {"accepted", "refused"}


async def test_a_dry_run_step_crosses_services_and_is_reported_apart(play):
    swapped = {"credit": "GEN", "debit": "RETAIL"}
    steps = [submit(END, 1000, **swapped), authorise(END, 48_000, **swapped) | {"dry_run": True}]
    steps += [step(END, "deposit.pay", "RETAIL", amount=10**6), authorise(END, 48_000, **swapped)]
    result = await play(book(END, *steps, support=40_000), flat_prices(END))
    assert [row["refusal"]["code"] for row in result["dry_runs"]] == ["insufficient_margin"]
    assert result["refused"] == []  # the real refusal would have cancelled the request


@pytest.mark.long
async def test_a_dry_run_on_servers_reads_their_record_and_sends_nothing(kafka_market):
    await scenarios.play(kafka_market, book(END), flat_prices(END))
    before, at = everything_stored(kafka_market), await kafka_market.clock()
    sent = [kafka_market.envelope(command, "RETAIL", at=at) for command in (PayDeposit(amount=680), GetPosition())]
    assert (await kafka_market.dry_run(sent))[1].result["outstandings"] == "31000.00"
    await kafka_market.drain()
    assert everything_stored(kafka_market) == before


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({"values": 500}, "insufficient_margin"),  # $31,680 is known, though it waits on SA1's price
        ({"agreement": "CAP", "strike": 300}, "no_agreement"),
        ({"start": "2022-04-03"}, "too_late"),
    ],
)
async def test_a_what_if_gives_the_verdict_of_the_real_commands(play, changes, code):
    two = participant("TWO", -12, 40_000, agreements=["energy_and_dollar"])
    two["connection_points"].append({"id": "SA", "region": "SA1", "mw": -1})
    agreed = terms(**{"credit": "GEN", "debit": "TWO", "values": 1} | changes)
    del agreed["contract_confirmed"]
    real = [submit(END, **agreed), authorise(END, 48 * agreed["values"], **agreed)]
    asked = step(END, "position.what_if", "TWO", reallocation=agreed)
    result = await play(book(END, asked, *real, others=[two], start=START), flat_prices(END))
    assert result["answers"][0]["result"]["refusal"]["code"] == next(iter(refusals(result).values())) == code
