from webcomm_spark.core.listings import Listing
from webcomm_spark.report.text.table_text import listing_lines


def test_a_listing_aligns_figures_and_cannot_steer_the_terminal():
    rows = [{"name": "a\x1b", "count": 1200, "words": ["x", "y"]}, {"name": "b", "count": None, "words": []}]
    assert list(listing_lines(Listing(".", "Pages", list(rows[0]), ["name"]), rows, 5)) == [
        "Pages: the first 2 of 5",
        "  name   count  words",
        r"  a\x1b  1,200  x, y",
        "  b          -  -",
    ]
