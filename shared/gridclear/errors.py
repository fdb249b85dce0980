"""The two ways in which gridclear says no."""

from collections.abc import Iterable

from pydantic import ValidationError

_EXAMPLES = {
    r"^[A-Za-z0-9][A-Za-z0-9_.\-]{0,63}$": "up to 64 letters, digits, _ . or - with no spaces, such as MY_GEN",
    r"^[A-Za-z0-9][A-Za-z0-9_.@\-]{0,63}$": "up to 64 letters, digits, _ . @ or - with no spaces",
    r"^(199[89]|20[0-9]{2})Q[1-4]$": "a quarter, such as 2031Q1",
    r"^A(199[89]|20[0-8][0-9])(0[1-9]|1[0-2])$": "an auction, such as A203009",
    r"^C(199[89]|20[0-9]{2})Q[1-4]T(0[1-9]|1[0-2])$": "a contract, such as C2031Q1T12",
    r"^[0-9]{4}-[0-9]{2}$": "a month, such as 2031-01",
}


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
        if example := _EXAMPLES.get(detail.get("ctx", {}).get("pattern", "")):
            text = f"expected {example}"
        if detail["type"] == "extra_forbidden":
            text = "there is no such field"
        elif detail["type"] != "missing" and not isinstance(detail["input"], dict | list | tuple | bytes):
            text += f" (got {str(detail['input'])[:60]!r})"
        yield f"{field}: {text}" if field else text
