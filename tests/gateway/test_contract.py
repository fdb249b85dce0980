"""The API against its own OpenAPI document, by Schemathesis. FUZZ_EXAMPLES=30 looks harder."""

import asyncio
import os

import requests
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import content_type_conformance, response_schema_conformance

EXAMPLES = int(os.environ.get("FUZZ_EXAMPLES", "3"))
CHECKS = [not_a_server_error, content_type_conformance, response_schema_conformance]


def fuzz(operation, session, url, user, statuses):
    is_wem = "/wem." in operation.path
    modes = GenerationMode if EXAMPLES > 3 else [GenerationMode.POSITIVE]

    @settings(
        max_examples=EXAMPLES,
        deadline=None,
        database=None,
        derandomize=True,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    @given(st.one_of(*(operation.as_strategy(generation_mode=mode) for mode in modes)))
    def run(case):
        if isinstance(case.body, dict) and "participant" in case.body:  # or nearly all would stop at an unknown one
            case.body["participant"] = "COLLIE" if is_wem else "STEADY"
        response = case.call_and_validate(url, session, headers={"Authorization": f"Bearer {user}"}, checks=CHECKS)
        statuses.add(response.status_code)

    run()


def sender(operation):
    about = operation.definition.raw.get("description", "").rpartition("Roles: ")[2]
    if "/commands/" not in operation.path or "operator" in about:
        return "operator"
    return "harbour" if "clearing" in about else "collie" if "/wem." in operation.path else "steady"


async def test_no_request_meets_a_fault_and_every_answer_fits_the_document(demo_site):
    document = (await demo_site.client().get("/api/v1/openapi.json")).json()
    schema, statuses, faults = schemathesis.openapi.from_dict(document), set(), {}
    schema.validate()

    def try_all():
        with requests.Session() as session:
            session.trust_env = False
            for operation in (found.ok() for found in schema.get_all_operations()):
                token, path = demo_site.tokens[sender(operation)], operation.path
                try:
                    # The views share their code, so one is fuzzed and the rest are read. A stream has no end.
                    if not path.startswith(("/api/v1/views/", "/api/v1/events")) or "/views/deposits" in path:
                        fuzz(operation, session, demo_site.url, token, statuses)
                    elif path.startswith("/api/v1/views/") and "{" not in path:
                        case = operation.Case(query={"limit": 5}, headers={"Authorization": f"Bearer {token}"})
                        case.call_and_validate(demo_site.url, session, checks=CHECKS)
                except BaseExceptionGroup as group:
                    faults[operation.label] = f"{group} {group.exceptions}"[:1200]

    await asyncio.to_thread(try_all)
    assert not faults, "\n\n".join(f"{label}: {fault}" for label, fault in faults.items())
    assert {200, 404, 409, 422} <= statuses
    assert await demo_site.view("operator", "quarantine") == []
