"""Traces, as a collector on loopback receives them."""

import hashlib
import subprocess
import sys

import pytest
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest

from gridclear.messages.feeds import SetPrice
from gridclear.runtime import spans, tracing
from gridclear.runtime.embedded import open_embedded
from gridclear_market.services import all_services
from tests.operations.support import answering, running
from tests.operations.test_outages import BOOK
from tests.support.market import play
from tests.support.servers import clean_environment


@pytest.fixture
def collected(monkeypatch):
    """Gives the spans so far, each with its service."""
    received = []

    def collect(_, body):
        received.extend(ExportTraceServiceRequest.FromString(body).resource_spans)
        return 200, b""

    def so_far():
        assert spans.processor().force_flush()
        return [
            (next(a.value.string_value for a in each.resource.attributes if a.key == "service.name"), span)
            for each in received
            for scope in each.scope_spans
            for span in scope.spans
        ]

    with answering(collect) as url:
        monkeypatch.setenv("OTEL_EXPORTER_OTLP_ENDPOINT", url)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        tracing.shard_class.cache_clear()
        yield so_far
        spans.processor().shutdown()
    tracing.shard_class.cache_clear()
    spans.processor.cache_clear()


async def _follow_a_price(market, collected):
    await play(market, BOOK)
    price = market.envelope(SetPrice(region="NSW1", end="2022-06-05T00:05", rrp=17_500), id="the-spike")
    await market.dry_run([price])
    await market.submit([price])
    trace = hashlib.sha256(b"the-spike").digest()[:16]
    by_id = {span.span_id: (service, span) for service, span in collected() if span.trace_id == trace}
    assert [span.name for _, span in by_id.values() if not span.parent_span_id] == ["process price.set"]
    assert all(span.parent_span_id in by_id for _, span in by_id.values() if span.parent_span_id)

    alerts = (found for found in by_id.values() if "limit_breached" in str(found[1]) and "process" in found[1].name)
    chain = [next(alerts)]
    while chain[0][1].parent_span_id:
        chain.insert(0, by_id[chain[0][1].parent_span_id])
    assert [f"{service}: {span.name}" for service, span in chain] == [
        "gridclear-feeds: process price.set",
        "gridclear-feeds: send PricesPublished",
        "gridclear-prudentials: process PricesPublished",
        "gridclear-prudentials: send NoticeIssued",
        "gridclear-gateway: process NoticeIssued",
    ]


async def test_a_price_is_followed_to_its_alert_on_kafka(deployment, collected):
    async with running(deployment.settings) as market:
        await _follow_a_price(market, collected)


async def test_a_price_is_followed_to_its_alert_in_one_process(tmp_path, collected):
    async with open_embedded(all_services(), tmp_path) as market:
        await _follow_a_price(market, collected)


def test_without_an_endpoint_nothing_of_opentelemetry_is_loaded():
    check = (
        "import sys; from gridclear.runtime import embedded, shard, tracing; "
        "assert tracing.shard_class() is shard.Shard and 'opentelemetry' not in sys.modules"
    )
    environment = {name: value for name, value in clean_environment().items() if not name.startswith("OTEL_")}
    subprocess.run([sys.executable, "-c", check], env=environment, check=True)
