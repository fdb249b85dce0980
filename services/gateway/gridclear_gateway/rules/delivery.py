"""Where a notice may be sent, how it is signed, and when to try again."""

import hmac
import re
from datetime import timedelta

ATTEMPTS = 16  # which span about seven hours
LEASE = timedelta(minutes=2)  # a replica that claims a delivery has this long before another may
SEVERITIES = ("info", "warning", "alert")

# Stricter than any URL parser, so that the host which is checked is the host which is called.
_URL = re.compile(r"(https?)://([a-z0-9][a-z0-9.-]*)(?::([0-9]{1,5}))?(/[!-\[\]-~]*)?", re.IGNORECASE | re.ASCII)


def origin(url: str) -> str:
    """A URL's scheme, host and port, which is what the allow-list holds."""
    if not (found := _URL.fullmatch(url)) or not 0 < int(found[3] or 1) < 65536:
        raise ValueError("expected a URL such as https://host/path, without a user name")
    scheme = found[1].lower()
    return f"{scheme}://{found[2].lower()}:{int(found[3] or (443 if scheme == 'https' else 80))}"


def pause(attempts: int) -> timedelta:
    """Doubles from 5 seconds to an hour."""
    return timedelta(seconds=min(5 * 2 ** (attempts - 1), 3600))


def signing_secret(key: str, subscription: str) -> str:
    """Derived from the server's key, so that no secret is stored or travels in a message."""
    return hmac.new(key.encode(), f"webhook {subscription}".encode(), "sha256").hexdigest()


def signature(secret: str, timestamp: int, body: bytes) -> str:
    return "sha256=" + hmac.new(secret.encode(), b"%d.%b" % (timestamp, body), "sha256").hexdigest()
