"""When `run` names --merge and --drop-boilerplate, in both dialects of SQL."""

import pytest

from tests.report.support import opened, store_run
from webcomm_spark.report.queries.distortions import distortions

LEGAL = "http://a.org/legal"


@pytest.mark.parametrize(
    ("pages", "linking", "expected"), [(20, 11, {"boilerplate": 1}), (20, 10, {}), (19, 19, {})]
)
def test_boilerplate_is_what_most_of_twenty_pages_link_to(database, tmp_path, pages, linking, expected):
    ring = [(f"http://a.org/{page}", f"http://a.org/{(page + 1) % pages}") for page in range(pages)]
    run = store_run(tmp_path, [*ring, *((source, LEGAL) for source, _ in ring[:linking])], cores=())
    assert distortions(opened(database, run / "graph"), opened(database, run / "pagerank"), 3) == expected
