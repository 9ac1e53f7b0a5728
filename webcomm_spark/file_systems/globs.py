"""Globs as Hadoop and Spark read them: `*`, `?`, `[a-z]`, `[^a]`, `{one,other}`, and a backslash to escape those."""

import re
from itertools import pairwise

_TOKEN = re.compile(r"\\.|\[(?:\\.|[^\]\\])+\]|.", re.DOTALL)
_SPECIAL = re.compile(r"([\\*?\[\]{}])")


def escape(path: str) -> str:
    return _SPECIAL.sub(r"\\\1", path)


def alternatives(glob: str) -> list[str]:
    """Expand a glob's braces into plain globs. Raises `ValueError` if a brace is not closed."""
    depth, cuts = 0, []
    for token in _TOKEN.finditer(glob):
        depth += token[0] == "{"
        if depth == 1 and token[0] in ("{", ",", "}"):
            cuts.append(token.start())
        if depth and token[0] == "}" and not (depth := depth - 1):
            choices = (glob[start + 1 : stop] for start, stop in pairwise(cuts))
            before, after = glob[: cuts[0]], glob[cuts[-1] + 1 :]
            return [expanded for choice in choices for expanded in alternatives(before + choice + after)]
    if depth:
        raise ValueError("a { is not closed")
    return [glob]


def name_pattern(glob: str) -> re.Pattern[str] | str:
    """For one name of a glob without braces: what matches it, or the name itself if it has no wildcard."""
    tokens = _TOKEN.findall(glob)
    if "[" in tokens:
        raise ValueError("a [ is not closed")
    if not any(token[0] in "*?[" for token in tokens):
        return "".join(token[-1] for token in tokens)
    try:
        return re.compile("".join(map(_regex, tokens)), re.DOTALL)
    except re.error as error:
        raise ValueError(error.msg) from None


def _regex(token: str) -> str:
    if token[0] != "[":
        return {"*": ".*", "?": "."}.get(token) or re.escape(token[-1])
    negated = token[1] in "^!"
    members = re.findall(r"\\.|.", token[1 + negated : -1], re.DOTALL)
    escaped = "".join("-" if member == "-" else re.escape(member[-1]) for member in members)
    return f"[^{escaped}]" if negated else f"[{escaped}]"
