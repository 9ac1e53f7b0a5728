"""Which of an access log's extra fields, if any, is the X-EarlierOutput-For header.

A field of addresses may also name the server itself, or the upstream server that a request was passed to.
"""

import re
from collections.abc import Sequence

_HEX = "[0-9a-fA-F]{1,4}"
ADDRESS = rf"(?:[0-9]{{1,3}}(?:\.[0-9]{{1,3}}){{3}}|(?:{_HEX}:){{7}}{_HEX}|[0-9a-fA-F:]*::[0-9a-fA-F:.]*)"
"""A pattern for an IP address."""

FIRST_ADDRESS = rf"""^(?i:for=)?(?:\\x22|\\"|")?\[?(?P<address>{ADDRESS})"""
"""A pattern for the visitor in the value of that header, or of RFC 7239's EarlierOutput."""

_PRIVATE = re.compile(r"(10|127|192\.168|172\.(1[6-9]|2[0-9]|3[01]))\.|::1$|f[cd]")
_NAMED = r"""(?i:x[-_]?forwarded[-_]?for|forwarded|xff|x[-_]real[-_]ip)"?[=:] ?"?(?P<value>[^"]*)"""
_USUAL = r'^ "(?P<value>[^"]*)"'
"""Where nginx's default format has it: right after the browser."""
_UNNAMED = [
    *(rf'^(?:[^"]*"[^"]*"){{{before}}}[^"]*"(?P<value>[^"]*)"' for before in range(6)),
    *(rf"^(?: \S+){{{before}}} (?P<value>\S+)" for before in range(6)),
]


def forwarded_field(clients: Sequence[str], extras: Sequence[str]) -> str | None:
    """A pattern that finds it, from the client and the text after the browser in each of the first entries."""
    if any(re.search(_NAMED, text) for text in extras):
        return _NAMED
    client_addresses = {match[0] for client in clients if (match := re.search(ADDRESS, client))}
    are_clients_private = all(map(_PRIVATE.match, client_addresses))
    for pattern in (_USUAL, *_UNNAMED):
        values = [match["value"] for text in extras if (match := re.search(pattern, text))]
        matches = [
            match for value in values if (match := re.match(rf"{FIRST_ADDRESS}]?(?P<port>:[0-9]+)?", value))
        ]
        addresses, ports = ({match[group] for match in matches} for group in ("address", "port"))
        is_private = all(map(_PRIVATE.match, addresses))
        has_servers_ports = None not in ports and len(ports) <= 2
        if not addresses or has_servers_ports or (is_private and not are_clients_private):
            continue
        # A proxy has fewer addresses than its visitors. A content delivery network may not, in a short log.
        if len(addresses) >= len(client_addresses) or (
            pattern == _USUAL and len(addresses) > 1 and not is_private
        ):
            return pattern
    is_unused_so_far = bool(extras) and all(text.startswith(' "-"') for text in extras)
    return _USUAL if is_unused_so_far else None
