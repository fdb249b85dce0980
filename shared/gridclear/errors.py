"""The two ways in which gridclear says no."""

from collections.abc import Iterable

from pydantic import ValidationError


class InputError(Exception):
    """A file, option or setting cannot be used. Each problem names its place and what was expected."""

    code = "bad_input"

    def __init__(self, *problems: str) -> None:
        super().__init__("\n".join(problems))
        self.problems = problems

    @classmethod
    def invalid(cls, place: str, error: ValidationError) -> "InputError":
        return cls(*(f"{place}: {problem}" for problem in described(error)))


class Refusal(Exception):
    """A rule says no. Raised in a handler, it undoes the handler's work and becomes the command's answer."""

    def __init__(self, code: str, reason: str, clause: str = "") -> None:
        super().__init__(reason)
        self.code = code
        self.reason = reason
        self.clause = clause


def described(error: ValidationError) -> Iterable[str]:
    """A sentence for each field that failed validation."""
    for detail in error.errors(include_url=False):
        field = ".".join(str(part + 1 if isinstance(part, int) else part) for part in detail["loc"])
        text = detail["msg"].removeprefix("Value error, ")
        if detail["type"] == "extra_forbidden":
            text = "there is no such field"
        elif detail["type"] != "missing" and not isinstance(detail["input"], dict | list | tuple | bytes):
            text += f" (got {str(detail['input'])[:60]!r})"
        yield f"{field}: {text}" if field else text
