"""Which steps were refused and why, what the questions among them found, and what could not be handled."""

from typing import Any

from gridclear.messages.base import Question, Refused
from gridclear.runtime.client import Client
from gridclear.runtime.tables import QUARANTINE
from gridclear_cli.output import print_json, print_table, say
from gridclear_cli.replay import Played

ORDER = 30


async def collect(market: Client, played: Played) -> dict[str, Any]:
    refused, answers = [], []
    for number, step, outcome in sorted(played.steps, key=lambda step: step[0]):
        about = {"step": number, "at": step.at, "by": step.by, "do": step.do}
        if refusal := outcome if isinstance(outcome, Refused) else outcome.refusal:
            refused.append(about | refusal.model_dump())
        elif not isinstance(outcome, Refused) and issubclass(market.catalogue.commands[step.do], Question):
            answers.append(about | {"result": outcome.result})
    held = [row for name in market.catalogue.services for row in market.read(name, QUARANTINE) if row.status == "held"]
    quarantined = [{"id": row.id, "reason": row.reason} for row in held]
    return {"refused": refused, "answers": answers, "quarantined": quarantined}


def show(report: dict[str, Any]) -> None:
    rows = [(row["step"], row["by"], row["do"], row["reason"], row["clause"]) for row in report["refused"]]
    print_table("Refused steps", ["Step", "By", "Command", "Reason", "Clause"], rows)
    for answer in report["answers"]:
        say(f"Step {answer['step']}, {answer['do']}:")
        print_json(answer["result"])
