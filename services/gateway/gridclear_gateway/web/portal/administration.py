"""Notices, the audit trail, and the operator's participants, feeds and faults."""

from fastapi import APIRouter
from starlette.responses import Response

from gridclear_gateway.tables import AUDIT, DELIVERIES, HOSTS, NOTICES
from gridclear_gateway.web import fields, self_service
from gridclear_gateway.web.access import Operator, Overseer, SignedIn, Visit
from gridclear_gateway.web.portal import formats, pages
from gridclear_gateway.web.problems import Problem
from gridclear_gateway.web.self_service import NewHost

router = APIRouter(include_in_schema=False)


@router.get("/notices")
async def list_notices(visit: SignedIn, severity: str = "") -> Response:
    notices = await pages.rows(visit, NOTICES, paged=True, severity=severity)
    return await pages.render(visit, "notices", notices=notices, severity=severity)


@router.get("/audit")
async def list_audit(visit: SignedIn, user: str = "") -> Response:
    entries = await pages.rows(visit, AUDIT, paged=True, user=user)
    for entry in entries:
        entry.setdefault("change", "")  # which a released version did not keep
    return await pages.render(visit, "audit", entries=entries, user=user)


@router.get("/participants")
async def list_participants(visit: Overseer) -> Response:
    participants = await pages.rows(visit, "participants", paged=True, newest_first=False)
    for row in participants:
        row["signed"] = [
            formats.label(one["kind"]) + (f" ({one['authorised_user']})" if one["authorised_user"] else "")
            for one in row["agreements"]
        ]
    return await pages.render(visit, "participants", participants=participants)


async def _operations(visit: Visit, problem: Problem | None) -> Response:
    files = await pages.rows(visit, "loaded_files", limit=2_000)
    return await pages.render(
        visit,
        "operations",
        problem=problem,
        host_form=fields.fields_of(NewHost),
        values={"origin": visit.text("origin")},
        feeds=await pages.rows(visit, "feed_health"),
        files=sorted(files, key=lambda file: formats.moment(file["at"]), reverse=True)[:10],
        quarantined=await pages.rows(visit, "quarantine", status="held"),
        undelivered=await pages.rows(visit, DELIVERIES.name, limit=20, effort=2_000, status=("queued", "failed")),
        hosts=await pages.rows(visit, HOSTS.name, limit=500),
    )


@router.get("/operations")
async def show_operations(visit: Overseer) -> Response:
    return await _operations(visit, None)


@router.post("/operations/hosts")
async def set_host(visit: Operator) -> Response:
    try:
        await self_service.set_host(visit, visit.posted(NewHost).origin, allowed=not visit.text("_remove"))
    except pages.REFUSALS as error:
        return await _operations(visit, Problem.of(error))
    return pages.redirect("/operations")
