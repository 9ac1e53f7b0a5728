"""What the summaries of all commands share."""

from rich.text import Text

from webcomm_spark.runtime.storage import Location
from webcomm_spark.runtime.text import harmless

TOP_PAGES = 10


def heading(title: str, folder: Location | None, remark: str) -> Text:
    place = harmless(f"  -> {folder}") if folder else ""
    return Text.assemble((title, "bold"), harmless(f": {remark}"), (place, "dim"))
