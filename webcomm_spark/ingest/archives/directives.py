"""What a page's header fields and `<meta>` elements tell a visitor: where to go next, and what not to follow."""

import re

_WHITESPACE = " \t\n\f\r"
_REFRESH = re.compile(r"\s*+[\d.]++(?:\s*+[;,]\s*+|\s++|\Z)(?:url\s*+=\s*+)?(.*)", re.I | re.S | re.A)
_ROBOT_NAME = re.compile(r"\s*(?!max-|unavailable[_-]after)([a-z][\w.-]*|\*)\s*:")
"""Before a colon stands the name of a robot, or one of the few rules that take a value."""
_NOFOLLOW_RULE = re.compile(r"^\s*none\s*$|\bnofollow\b")
_CANONICAL_LINK = re.compile(r"""<([^<>]*)>[^<]*?;\s*rel\s*=\s*(?:"[^"<]*?)?\bcanonical\b""", re.I)


def canonical_target(link_fields: str) -> str | None:
    """The URL of the first Link field that has the relation `canonical`, as written."""
    link = _CANONICAL_LINK.search(link_fields)
    return link[1].strip() if link else None


def refresh_target(value: str) -> str | None:
    """The URL as written, by HTML's "shared declarative refresh steps". Empty for a reload, None if invalid."""
    if not (refresh := _REFRESH.match(value)):
        return None
    url = refresh[1]
    if url.startswith(("'", '"')):
        url = url[1:].partition(url[0])[0]
    return url.strip(_WHITESPACE)


def says_nofollow(robots_rules: str) -> bool:
    """Whether one X-Robots-Tag or robots meta tag bars all robots from following the page's links.

    The rules after a robot's name, as in `noindex, googlebot: noarchive, nofollow`, are for that robot alone.
    """
    is_for_all = True
    for rule in robots_rules.lower().split(","):
        if robot := _ROBOT_NAME.match(rule):
            is_for_all, rule = robot[1] in ("*", "robots"), rule[robot.end() :]
        if is_for_all and _NOFOLLOW_RULE.search(rule):
            return True
    return False
