"""Cutting session ids and other secrets out of the URLs in a log.

A result must not hold them, since they let its reader act as the visitor. They also make one page into many.
"""

import re

_SECRET_NAME = re.compile(
    r"(?i).*sess(ion)?[_.-]?(id|key)|aspsessionid\w*|.*token|cfid|zenid|oscsid|jwt|.*secret|pass(word|wd)|pwd|"
    r"(api|access|auth|secret)[_-]?key|.*csrf.*|.*xsrf.*|saml(response|request|art)|"
    r"x-(amz|goog)-(signature|credential)|signature|sig|hmac|otp|(_wp|.*[_-])?nonce"
)
_AMBIGUOUS_NAME = re.compile(
    r"(?i)s|.*sid|.*sess(ion)?|auth([_-]?(code|id))?|key|code|state|ticket|hash|session_state"
)
"""`sid=12` may be an article's id and `s=cheese` a search, so these go only if their value looks random."""
_LONG_SESSION_ID = re.compile(r"(?i).*(sid|sess(ion)?)=\w{20,}")
_CAPITALISED_WORD = re.compile(r"[A-Z][a-z]{2,}")
_RANDOM = re.compile(
    r"(?=[A-Za-z]{0,15}[0-9])(?=[0-9]{0,15}[A-Za-z])[A-Za-z0-9]{16}"
    r"|(?i:[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12})"
    r"|^(?=.*[0-9])(?=.*[a-z][A-Z])[\w.%+=-]{20,}$"
)
_JSON_WEB_TOKEN = re.compile(r"eyJ[\w-]{8,}(\.[\w-]*){2,4}")
_ASP_NET_SESSION = re.compile(r"(?i)/(\(|%28)((\w(\(|%28)[\w-]+(\)|%29))+|[a-z0-9]{24})(\)|%29)(?=[/?]|$)")
_PARAMETER = re.compile(r"(?P<mark>[?&;/]|&amp;)(?P<name>[\w.-]{1,64})=(?P<value>[^?&;]*)")
_ESCAPED_PARAMETER = re.compile(
    r"(?i)(?P<mark>%3[BF]|%26)(?P<name>[\w.-]{1,64})(=|%3D)(?P<value>((?!%3[BF]|%26)[^?&;/])*)"
)
_SESSION_FOLDER = re.compile(r"(?i)\w*sess(ion)?([_-]?id)?|sid")
_FOLDER_OF_SECRETS = re.compile(
    r"(?i)([\w-]*[_-])?(token|reset|password|verify|verification|confirm|confirmation|activate|activation|"
    r"unsubscribe|invite|invitation|magic|auth|login)([_-][\w-]*)?"
)


def without_tokens(url: str) -> str:
    """The URL without its secrets. It must have no fragment, and may be a path or a name of any other kind."""
    path, mark, query = _JSON_WEB_TOKEN.sub("", _ASP_NET_SESSION.sub("", url)).partition("?")
    if "%" in url:  # a URL inside a parameter, or a semicolon that a client has escaped
        path, query = (_ESCAPED_PARAMETER.sub(_unless_secret, part) for part in (path, query))
    path = "/".join(_without_secret_segments(path.split("/"))) or path[:1].strip(";&")
    kept = _PARAMETER.sub(_unless_secret, f"&{query}")[1:]
    return f"{path}?{kept}" if kept or (mark and not query) else path


def _unless_secret(parameter: re.Match[str]) -> str:
    name, value = parameter["name"], parameter["value"]
    is_in_path = parameter["mark"] == ";" and name.lower().endswith("sid")
    is_secret = _SECRET_NAME.fullmatch(name) or (
        _AMBIGUOUS_NAME.fullmatch(name)
        and (is_in_path or _RANDOM.search(value) or _LONG_SESSION_ID.fullmatch(f"{name}={value}"))
    )
    return "" if is_secret else parameter[0]


def _is_random_folder(name: str) -> bool:
    """Words such as `OAuth2ClientCredentials` mix letters and digits too, but name a page."""
    return bool(_RANDOM.search(name)) and len("".join(_CAPITALISED_WORD.findall(name))) < 0.7 * len(name)


def _without_secret_segments(segments: list[str]) -> list[str]:
    """As in `/cart;jsessionid=…`, `/sid/…/cart` and `/reset-password/…`."""
    kept, follows_secret_word = segments[:0], False
    for segment in segments:
        if "=" in segment:
            cut = _PARAMETER.sub(_unless_secret, f"/{segment}")
            if not cut:
                continue
            segment = cut[1:]
        if kept and _is_random_folder(segment) and _SESSION_FOLDER.fullmatch(kept[-1]):
            kept.pop()
        elif not (follows_secret_word and _is_random_folder(segment)):
            kept.append(segment)
            follows_secret_word |= bool(_FOLDER_OF_SECRETS.fullmatch(segment))
    return kept
