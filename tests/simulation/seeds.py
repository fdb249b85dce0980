"""One seed: a stretch of a workload, a mix of faults, and the verdict."""

import random
from collections import Counter
from dataclasses import dataclass, replace
from functools import lru_cache
from unittest import mock

from gridclear.messages.base import Question
from gridclear.runtime import wire
from gridclear.runtime.addresses import JOURNAL
from gridclear.runtime.shard import Shard
from tests.simulation import judge, workloads
from tests.simulation.world import Faults, NeverRestsError, World

MOST_SUBMISSIONS, MOST_COMMANDS = 10, 20  # in one stretch
SMALL_CHUNK_BYTES = 3000


@dataclass
class Verdict:
    workload: str
    about: str
    findings: list
    happened: Counter
    trace: str


def _faults(chosen):
    """Each seed leaves some kinds out, since one fault can mask another."""
    rates = {"crash": 0.08, "stale_owner": 0.04, "outage": 0.004, "duplicate": 0.3, "delay": 0.2, "going_back": 0.01}
    mix = {kind: chosen.uniform(0, most) for kind, most in rates.items() if chosen.random() < 0.75}
    return Faults(**mix, reorder=chosen.random() < 0.6)


def _figures(workload, store):
    books, positions = store.books(), {}
    for address in workload.catalogue.addresses("prudentials"):
        entries = Shard(workload.catalogue, address, store.fork()).live_entries(True)
        positions |= {f"{entry.kind} {entry.key}": entry.data for entry in entries if entry.key}
    return judge.cents(books) | positions | ({} if workload.commutes else judge.alerts(books))


@lru_cache(maxsize=1000)
def _undisturbed(workload, index):
    return _figures(workload, workload.stores[index])


def _outcomes(workload, store, envelopes):
    inboxes = (store.inbox(workload.catalogue.destination(sent.message, sent.by).service) for sent in envelopes)
    return [inbox[sent.id].outcome for sent, inbox in zip(envelopes, inboxes, strict=True) if sent.id in inbox]


def _stretch(workload, chosen, length):
    """It holds some command besides the clock's, of which a long scenario has many."""
    busy = [
        n
        for n, sent in enumerate(workload.submissions)
        if sent[0].message.tag not in ("clock.advance", "prices.publish")
    ]
    anchor = chosen.choice(busy if chosen.random() < 0.7 else range(len(workload.submissions)))
    first, last = anchor, anchor + 1
    while (
        last - first < length * MOST_SUBMISSIONS
        and sum(map(len, workload.submissions[first:last])) < length * MOST_COMMANDS
    ):
        if (first, last) == (0, len(workload.submissions)):
            break
        if chosen.random() < 0.4:
            first = max(first - 1, 0)
        else:
            last = min(last + 1, len(workload.submissions))
    return first, last


def _with_rivals(submission, chosen):
    """Some commands are also sent under a second id, as if two users had done the same thing at once."""
    rivals = [replace(sent, id=f"rival-{sent.id}") for sent in submission if chosen.random() < 0.25]
    return submission + rivals


def _play(world, submissions, shuffled, hurried):
    chosen = world.random
    for submission in submissions:
        for envelope in chosen.sample(submission, len(submission)) if shuffled else submission:
            world.send(envelope)
            for _ in range(chosen.choice((0, 0, 3))):
                world.step()
        if hurried and chosen.random() < 0.7:
            for _ in range(chosen.randrange(30)):
                world.step()
        else:
            world.rest()
    world.finish()


def run_seed(seed, name=None, length=1, always_hurried=False):
    """Most seeds rest between submissions, as a replay does, and must match the undisturbed run.

    A hurried seed does not, so the clock and later commands overtake messages, and it adds rival commands. Answers
    may then differ, and it is judged by the audit and by each command being answered once.
    """
    chosen, names = random.Random(seed), workloads.names()
    workload = workloads.workload(name := name or names[seed % len(names)])
    (first, last), faults = _stretch(workload, chosen, length), _faults(chosen)
    hurried, chunk_bytes = chosen.random() < 0.3 or always_hurried, chosen.choice((wire.CHUNK_BYTES, SMALL_CHUNK_BYTES))
    submissions = [_with_rivals(sent, chosen) if hurried else sent for sent in workload.submissions[first:last]]
    sent = [envelope for submission in submissions for envelope in submission]
    chunk_bytes = max(chunk_bytes, max(len(wire.encode(envelope)) for envelope in sent) // 10)
    about = f"seed {seed}, {name}, submissions {first} to {last - 1}{', hurried' if hurried else ''}"
    world = World(workload.catalogue, store := workload.stores[first].fork(), chosen, faults)
    try:
        with mock.patch.object(wire, "CHUNK_BYTES", chunk_bytes):
            _play(world, submissions, workload.commutes, hurried)
    except NeverRestsError as error:
        return Verdict(name, about, [str(error)], world.happened, world.trace.hexdigest())
    findings = judge.audit_findings(store.books())
    effects = [envelope for envelope in sent if not isinstance(envelope.message, Question)]
    if world.happened["going_back"]:  # questions are not recovered, and the old public topic has the earlier answers
        answered, sent = {outcome.id for outcome in _outcomes(workload, store, effects)}, effects
        findings += [f"command {envelope.id} is lost" for envelope in effects if envelope.id not in answered]
    else:
        findings += judge.not_answered_once([envelope.id for envelope in effects], world.topics[JOURNAL])
    if not hurried:
        found, expected = (judge.answers(_outcomes(workload, s, sent)) for s in (store, workload.stores[last]))
        findings += judge.differences(found, expected)
        findings += judge.differences(_figures(workload, store), _undisturbed(workload, last))
    world.happened.update(commands=len(sent), hurried=hurried)
    return Verdict(name, about, findings, world.happened, world.trace.hexdigest())
