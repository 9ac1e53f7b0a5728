import pytest

from webcomm_spark.ingest.archives.content import UnreadableError
from webcomm_spark.ingest.archives.nesting import MAX_OPEN_TAGS, check_nesting


@pytest.mark.parametrize("tag", ["div", "font", "b", "i", "span", "table", "ul", "center", "H2", "x-y"])
def test_only_tags_that_stay_open_count(tag):
    closed = f"<{tag} class=a>x</{tag.swapcase()}><br><p>1 < 2 <3".encode()
    check_nesting(closed * (MAX_OPEN_TAGS + 1) + f"<{tag}>".encode() * MAX_OPEN_TAGS)
    with pytest.raises(UnreadableError, match="tags open"):
        check_nesting(f"<{tag}></other>".encode() * (MAX_OPEN_TAGS + 1))
