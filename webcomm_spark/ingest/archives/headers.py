"""The fields in the header of a WARC record or an HTTP message."""

import re


class Fields:
    """Finds the few fields that matter. Parsing all of them would take a tenth of an archive's time."""

    def __init__(self, *names: str) -> None:
        # A line that begins with a blank continues the one above.
        self._field = re.compile(rb"(?i)\n(%b)[ \t]*:(.*(?:\n[ \t].*)*)" % "|".join(names).encode())

    def of(self, header: bytes) -> list[tuple[str, str]]:
        """Names in lower case, with their values. Each field must follow a line end."""
        return [(name.lower().decode(), _text(value)) for name, value in self._field.findall(header)]


def _text(value: bytes) -> str:
    unfolded = value.translate(None, b"\r\n").strip()
    try:
        return unfolded.decode()
    except UnicodeDecodeError:
        return unfolded.decode("latin-1")
