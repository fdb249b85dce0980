"""Small made-up books whose figures can be worked out by hand.

At $100/MWh, 10 MW costs $1,100 an hour with GST: $26,400 a day and $184,800 a week.
"""

import textwrap
from decimal import Decimal

from gridclear import exact_yaml
from tests.support.market import price_file

CLEARER = "- {id: CLEARER, kind: clearing}"


def party(name, mw=None, region="NSW1", **more):
    fields = {"id": name, "agreements": "[energy_and_dollar, swap_and_option]", **more}
    if mw is not None:
        fields["connection_points"] = f"[{{id: {name}-1, region: {region}, mw: {mw}}}]"
    return "- {" + ", ".join(f"{key}: {value}" for key, value in fields.items()) + "}"


def _listed(parts):
    parts = [parts] if isinstance(parts, str) else parts
    return exact_yaml.parse("\n".join(textwrap.dedent(part) for part in parts), "test") or []


def book(start, end, participants, steps="", prices=100, files=None, **more):
    """The arguments of `play`. `prices` are NSW1's, or each region's."""
    files = dict(files or {})
    if prices is not None:
        files["prices.csv"] = price_file(start, end, **(prices if isinstance(prices, dict) else {"NSW1": prices}))
    scenario = {"start": start, "end": end, "participants": _listed(participants), "steps": _listed(steps)}
    return scenario | {"files": list(files), **more}, files


def reallocation(at, credit, debit, values, start, end=None, agreement="$", ref="hedge", more="day_type: FLAT"):
    """The two steps that register one in NSW1."""
    terms = (
        f"at: {at}, ref: {ref}, credit: {credit}, debit: {debit}, region: NSW1, agreement: {agreement}, "
        f"start: {start}, end: {end or start}, contract_confirmed: true, {more}"
    )
    return (
        f"- {{{terms}, by: {credit}, do: reallocation.submit, values: {values}}}\n"
        f"- {{{terms}, by: {debit}, do: reallocation.authorise, total: {48 * Decimal(values)}}}"
    )


def futures(at, by, contract, contracts, price, priced, start, end):
    """The three steps that register an arrangement called `cover`. `priced` is the exchange's day before."""
    return f"""
    - {{at: {at}, do: futures_price.set, day: {priced}, contract: {contract}, price: {price}}}
    - {{at: {at}, by: {by}, do: futures.request, ref: cover, clearing_participant: CLEARER, contract: {contract},
        contracts: {contracts}, lodgement_price: {price}, start: {start}, end: {end}}}
    - {{at: {at}, by: CLEARER, do: futures.confirm, ref: cover, contracts_held: {contracts}}}
    """


def answers(result):
    return [answer["result"] for answer in result["answers"]]


def notices(result, kind, participant=None):
    return [n for n in result["notices"] if n["kind"] == kind and participant in (None, n["participant"])]


def times(found):
    return [notice["at"][:16] for notice in found]
