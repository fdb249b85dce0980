"""Errors as RFC 9457 problem details."""

import json
from collections.abc import Mapping, Sequence
from http import HTTPStatus

from pydantic import Field, ValidationError
from starlette.responses import Response

from gridclear.errors import InputError, Refusal, described
from gridclear.model import Model

MEDIA_TYPE = "application/problem+json"
MOST_ERRORS = 50

_STATUSES = {"not_permitted": 403, "wrong_password": 403, "bad_input": 422, "id_reused": 422, "throttled": 429}


class ProblemDetails(Model):
    title: str
    status: int
    code: str = Field(description="For programs, such as `insufficient_margin`.")
    detail: str = Field(description="For people.")
    clause: str = Field("", description="The rule that refused.")
    errors: tuple[str, ...] = Field((), description="Each field or row that is wrong.")


class Problem(Exception):
    def __init__(
        self,
        status: int,
        code: str,
        detail: str,
        *,
        clause: str = "",
        errors: Sequence[str] = (),
        headers: Mapping[str, str] | None = None,
    ) -> None:
        super().__init__(detail)
        self.status, self.code, self.detail, self.clause = status, code, detail, clause
        self.errors = [error[:1000] for error in errors[:MOST_ERRORS]]
        self.headers = dict(headers or {})

    @property
    def title(self) -> str:
        return HTTPStatus(self.status).phrase

    @classmethod
    def of(cls, error: "Problem | Refusal | InputError | ValidationError") -> "Problem":
        if isinstance(error, Problem):
            return error
        if not isinstance(error, Refusal):
            return invalid(*(error.problems if isinstance(error, InputError) else _sentences(error)))
        if error.code == "bad_input":
            return invalid(*error.reason.splitlines())
        usual = 500 if error.code == "quarantined" else 404 if error.code.startswith("unknown_") else 409
        return cls(_STATUSES.get(error.code, usual), error.code, error.reason, clause=error.clause)

    def response(self) -> Response:
        fields = {name: getattr(self, name) for name in ProblemDetails.model_fields}
        return Response(json.dumps(fields), self.status, self.headers, MEDIA_TYPE)


def _sentences(error: ValidationError) -> list[str]:
    """What was given is quoted, unless it may be a password."""
    return [text.partition(" (got ")[0] if "password" in text.partition(":")[0] else text for text in described(error)]


def invalid(*errors: str) -> Problem:
    detail = errors[0][:1000] if len(errors) == 1 else f"There are {len(errors)} problems, and nothing was changed."
    return Problem(422, "bad_input", detail, errors=errors)


def not_found(what: str) -> Problem:
    """Also the answer for what is somebody else's."""
    return Problem(404, "not_found", f"There is no such {what}.")


def busy(detail: str = "The gateway is busy. Try again shortly.") -> Problem:
    return Problem(503, "busy", detail, headers={"Retry-After": "2"})
