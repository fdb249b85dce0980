from itertools import islice

import pytest

from gridclear.runtime import witnesses
from gridclear.runtime.links import Links
from gridclear.runtime.wire import Envelope
from tests.simulation import workloads
from tests.simulation.memory import MemoryStore
from tests.simulation.seeds import run_seed


@pytest.mark.parametrize("name", workloads.names())
def test_faults_lose_and_double_nothing(name):
    verdicts = [run_seed(seed, name) for seed in range(8)]
    assert {verdict.about: verdict.findings for verdict in verdicts if verdict.findings} == {}
    for fault in ("crash", "duplicate", "stale_owner"):
        assert sum(verdict.happened[fault] for verdict in verdicts) > 0


def test_a_seed_repeats_its_run():
    assert run_seed(1, "trading-0").trace == run_seed(1, "trading-0").trace != run_seed(2, "trading-0").trace


def first_failure(containing):
    findings = (finding for seed in range(30) for finding in run_seed(seed, "trading-0").findings)
    return next((finding for finding in findings if containing in finding), None)


@pytest.fixture
def recorded():
    """The undisturbed run is made before anything is broken."""
    workloads.workload("trading-0")


def test_the_auditor_catches_links_that_do_not_drop_repeats(recorded, monkeypatch):
    due = Links.due

    def with_repeats(links, arrival):
        is_repeat = isinstance(arrival, Envelope) and 0 < arrival.sequence <= links.received.get(arrival.sender, 0)
        return [arrival] if is_repeat and arrival.message.tag == "TransfersRequested" else due(links, arrival)

    monkeypatch.setattr(Links, "due", with_repeats)
    assert "by the ledger" in first_failure("audit: Deposit of")


def test_the_judge_catches_an_inbox_that_forgets(recorded, monkeypatch):
    monkeypatch.setattr(MemoryStore, "answers", lambda *_: {})
    monkeypatch.setattr(MemoryStore, "is_taken", lambda *_: False)
    assert first_failure("was answered 2 times")
    assert first_failure("but undisturbed")


def test_a_store_that_goes_back_is_made_good_and_the_judge_sees_when_it_is_not_noticed(recorded, monkeypatch):
    seeds = list(islice((seed for seed in range(30) if run_seed(seed, "trading-0").happened["recovered"]), 2))
    assert [run_seed(seed, "trading-0").findings for seed in seeds] == [[], []]
    for check in ("check_version", "check_offset", "check_senders"):
        monkeypatch.setattr(witnesses, check, lambda *_: None)
    assert any(run_seed(seed, "trading-0").findings for seed in seeds)


def test_the_simulator_catches_a_store_that_does_not_fence(recorded, monkeypatch):
    commit = MemoryStore.commit

    def unfenced(store, changes):
        changes.version, progress = store.shards[changes.address]
        changes.follows = progress.offset
        commit(store, changes)

    monkeypatch.setattr(MemoryStore, "commit", unfenced)
    assert first_failure("audit: ")
