"""The domain that a host belongs to."""

from functools import cache, lru_cache
from pathlib import Path

from publicsuffixlist import PSLFILE, PublicSuffixList


@cache
def _suffixes() -> PublicSuffixList:
    return PublicSuffixList()


def is_address(host: str) -> bool:
    """Whether a host, as the URL standard spells it, is an IP address. A subsite's folders may follow."""
    host = host.partition("/")[0]
    return host.startswith("[") or host.rpartition(".")[2].isdigit()


@lru_cache(maxsize=1 << 16)
def registrable_domain(host: str) -> str:
    """The domain that one owner registered, or the host itself for an address or a public suffix.

    A subsite has the domain of its host.
    """
    host = host.partition("/")[0].removesuffix(".")
    return host if is_address(host) else _suffixes().privatesuffix(host) or host


def has_known_suffix(host: str) -> bool:
    """Whether the host lies below a suffix on the public list, as `example.org` does and `notes.txt` not."""
    return _suffixes().privatesuffix(host.removesuffix("."), accept_unknown=False) is not None


def listed_suffixes() -> list[str]:
    """The names in the rules of the public suffix list, without their marks for wildcards and exceptions."""
    lines = Path(PSLFILE).read_text("utf-8").splitlines()
    return [line.split()[0].lstrip("!*.") for line in lines if line.strip() and not line.startswith("//")]
