"""Who may use the page: a browser that has its token, on the page itself."""

import hmac
import re
import secrets
from collections.abc import Mapping

from protocol.errors import InputError

LOOPBACK_NAMES = frozenset({"127.0.0.1", "localhost", "[::1]"})

HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'; require-trusted-types-for 'script'",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
}
"""Of every answer."""

_HOST = re.compile(r"(\[[0-9a-f:.]+\]|[^:]+)(:\d+)?")


def checked_token(token: str | None) -> str:
    """The user's token, or a random one. Raises `InputError`."""
    if token and not re.fullmatch(r"[A-Za-z0-9_-]{16,128}", token):
        raise InputError("the page's token must be 16 to 128 letters, digits, - or _")
    return token or secrets.token_urlsafe(18)


def refusal(token: str, path: str, headers: Mapping[str, str], local_address: str) -> str | None:
    """Why a request is refused, or None. It reached this machine at `local_address`.

    The Host must be loopback or that address, so no name that another site controls will do. Its
    port may be any, since a tunnel or a container's published port changes it.
    """
    host = headers.get("Host", "").lower()
    parts = _HOST.fullmatch(host)
    if not parts or parts[1] not in {*LOOPBACK_NAMES, local_address, f"[{local_address}]"}:
        return "This page is not served under that host name."
    if headers.get("Origin", f"http://{host}").lower() != f"http://{host}":
        return "This page does not answer other sites."
    given = path.removeprefix("/").partition("/")[0]
    if not hmac.compare_digest(given.encode(errors="replace"), token.encode()):
        return "Open the whole address that nfemu printed. It holds the page's token."
    return None
