"""`gridclear.env` in the working folder: the `GRIDCLEAR_*` settings of the market that is kept there."""

import io
import os
from difflib import get_close_matches
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from gridclear.errors import InputError

FILE = Path("gridclear.env")
BOOK = "GRIDCLEAR_BOOK"

_APART = ("init", "demo", "replay", "reconcile", "backtest")  # they must never be sent into the live market


def known_names() -> set[str]:
    from pydantic_settings import BaseSettings

    from gridclear.runtime.schema import SERVICES

    modules = ["gridclear.runtime.settings", "gridclear_gateway.single_sign_on"]
    modules += [module for name in SERVICES if find_spec(module := f"gridclear_{name}.settings")]
    declared = (value for module in modules for value in vars(import_module(module)).values())
    kinds = (kind for kind in declared if isinstance(kind, type) and issubclass(kind, BaseSettings))
    names = {f"{kind.model_config['env_prefix']}{name}".upper() for kind in kinds for name in kind.model_fields}
    return names | {BOOK}


def _is_unicode(content: bytes) -> bool:
    from gridclear.files.encodings import declared_encoding

    return bool(declared_encoding(content)) or content.decode(errors="ignore").encode() == content


def read(path: Path) -> dict[str, str]:
    """A mistyped name would silently leave alerts off, so it is an error. No value is quoted, as some are secret."""
    from dotenv.parser import parse_stream

    from gridclear.files import load, read_text

    known, found, problems = known_names(), dict[str, str](), []
    if not path.stat().st_size:
        return found
    is_unicode = _is_unicode((file := load(path)).content)  # if not, any guess at a password's letters may be wrong
    for line in parse_stream(io.StringIO(read_text(file), newline=None)):
        text = line.original.string
        place = f"{path}, line {line.original.line + text[: len(text) - len(text.lstrip())].count(chr(10))}"
        if line.error or (line.key and (line.value is None or "\0" in line.value)):
            problems.append(f"{place}: expected NAME=value")
        elif not (is_unicode or f"{line.key}{line.value}".isascii()):
            problems.append(f"{place}: its letters cannot be read. Save the file as UTF-8.")
        elif line.key and line.key not in known:
            near = get_close_matches(line.key.upper(), known, n=1)
            problems.append(
                f"{place}: there is no setting {line.key[:60]}." + (f" Did you mean {near[0]}?" if near else "")
            )
        elif line.key in found:
            problems.append(f"{place}: {line.key} is given twice")
        elif line.key and line.value:
            found[line.key] = line.value
    if problems:
        raise InputError(*problems)
    return found


def adopt(command: str | None) -> None:
    """A variable that is set already comes first."""
    if command not in _APART and FILE.is_file():
        os.environ.update({name: value for name, value in read(FILE).items() if not os.environ.get(name)})


def book() -> Path | None:
    return Path(name) if (name := os.environ.get(BOOK)) else None
