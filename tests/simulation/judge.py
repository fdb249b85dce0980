"""Compares a disturbed run with an undisturbed one. Like the auditor, it reads only plain JSON."""

import json
from collections import Counter

from gridclear_market.audit import audit
from gridclear_market.audit.books import totals


def audit_findings(books):
    return [f"audit: {finding}" for result in audit(books) for finding in result.findings]


def cents(books):
    """Every figure that is owed or held. Numbers given out in order of arrival, such as a posting's, are left out."""
    figures = {f"balance of {name}": amount for name, amount in books.balances("").items() if amount}
    for statement in books.rows("settlement", "statements"):
        parts = totals((line["kind"], line["amount"]) for line in statement["lines"])
        figures[f"statement {statement['id']}"] = (statement["total"], statement["due"], len(statement["lines"]), parts)
    for invoice in books.rows("settlement", "invoices"):
        figures[f"invoice {invoice['statement']}"] = (invoice["outstanding"], invoice["status"])
    return figures


def alerts(books):
    notices = (row for service in books.services for row in books.rows(service, "notices"))
    return Counter(f"notice {row['kind']} at {row['at']} for {row['participant']}" for row in notices)


def answers(outcomes):
    """How many commands of each kind got each answer. Which of two rivals wins is free."""
    return Counter(f"answer {o.do} {o.status} {o.refusal.code if o.refusal else ''}" for o in outcomes)


def differences(found, expected):
    return [
        f"{name}: {found.get(name)}, but undisturbed {expected.get(name)}"
        for name in sorted({*found, *expected})
        if found.get(name) != expected.get(name)
    ]


def not_answered_once(ids, journal):
    """The commands that the public topic does not show as answered exactly once. A repeat has its first's number."""
    messages = (json.loads(record) for record in set(journal) if b'"type":"CommandAnswered"' in record)
    numbered = {(found["sender"], found["sequence"], found["body"]["outcome"]["id"]) for found in messages}
    counts = Counter(name for *_, name in numbered)
    return [f"command {name} was answered {counts[name]} times" for name in ids if counts[name] != 1]
