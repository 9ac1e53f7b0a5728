"""What the summaries of all commands share."""

from rich.text import Text

from webcomm_spark.runtime.storage.paths import Location
from webcomm_spark.runtime.text import escape_control_characters

TOP_PAGES = 10


def heading(title: str, folder: Location | None, remark: str) -> Text:
    place = escape_control_characters(f"  -> {folder}") if folder else ""
    return Text.assemble((title, "bold"), escape_control_characters(f": {remark}"), (place, "dim"))
