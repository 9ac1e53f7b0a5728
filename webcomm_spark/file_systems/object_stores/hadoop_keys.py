"""A connector's Hadoop settings, and the check that none that matters was passed over.

Here, to refuse a setting is to raise `NeedsHadoopError`, which leaves the store to Hadoop's connector.
"""

import re
from collections.abc import Mapping
from urllib.parse import quote

# Vendors and new releases add keys, so a key is judged by its words. A key with none of these is only for tuning.
_SENSITIVE_WORDS = re.compile(
    r"access|acl|auth|cert|class|credential|crypt|cse|endpoint|factory|handler|header|identity|impersonat|impl"
    r"|interceptor|key|kms|override|password|pays|provider|proxy|role|sas|secret|secure|sign|ssl|token|url",
    re.IGNORECASE,
)


class NeedsHadoopError(Exception):
    """Only Hadoop's own connector honours a setting. The message names the setting, and shows no secret."""


class HadoopKeys:
    """Settings by their short names. It remembers which were read."""

    def __init__(self) -> None:
        self._settings: dict[str, tuple[str, str]] = {}
        self._read: set[str] = set()

    def add(self, hadoop: Mapping[str, str], prefix: str, suffix: str = "") -> None:
        """Take the keys that are `prefix`, a short name and `suffix`. They replace those added before."""
        for key, value in hadoop.items():
            if key.startswith(prefix) and key.endswith(suffix):
                self._settings[key.removeprefix(prefix).removesuffix(suffix)] = key, value.strip()

    def get(self, name: str) -> str:
        """A setting's value, or empty if it is not set."""
        self._read.add(name)
        return self._settings.get(name, ("", ""))[1]

    def ignore(self, name: str) -> None:
        """Mark a setting as having no effect here, so that it does not make the store fall back to Hadoop."""
        self._read.add(name)

    def flag(self, name: str, default: bool = False) -> bool:
        return {"true": True, "false": False}.get(self.get(name).lower(), default)

    def unsupported(self, name: str) -> NeedsHadoopError:
        """The refusal of a setting. It shows the value, which must be no secret."""
        key, value = self._settings[name]
        return NeedsHadoopError(f"{key} is {value}")

    def refuse_unread(self, harmless: str) -> None:
        """Refuse what may change who we are, where requests go or how data is protected.

        `harmless` is a pattern for the starts of names that only look sensitive.
        """
        for name, (key, value) in sorted(self._settings.items()):
            is_in_force = value.lower() not in ("", "false") and name not in self._read
            if is_in_force and _SENSITIVE_WORDS.search(name) and not re.match(harmless, name):
                raise NeedsHadoopError(f"{key} is set")


def refuse_other_connector(hadoop: Mapping[str, str], scheme: str, packages: tuple[str, ...]) -> None:
    """A vendor's connector has settings and credentials of its own, which need not be among those that we see."""
    connector = hadoop.get(f"fs.{scheme}.impl", "").strip()
    if connector and not connector.startswith(packages):
        raise NeedsHadoopError(f"fs.{scheme}.impl is {connector}")


def refuse_credential_store(hadoop: Mapping[str, str]) -> None:
    """Refuse a key store. A secret that the settings do not give may be in one, and only the JVM reads those."""
    key = "hadoop.security.credential.provider.path"
    if hadoop.get(key, "").strip():
        raise NeedsHadoopError(f"{key} is set")


def proxy_url(scheme: str, address: str, user: str, password: str) -> str:
    login = f"{quote(user, safe='')}:{quote(password, safe='')}@" if user else ""
    return f"{scheme}://{login}{address}" if address else ""
