import pytest

from tests.trawling.support import complete, pages, trawl_in_memory
from webcomm_spark.trawling.advice import empty_warning
from webcomm_spark.trawling.options import TrawlOptions


@pytest.mark.parametrize(
    ("pairs", "cause", "flag"),
    [
        (complete(["http://a.x.com/"], ["http://b.x.com/"]), "1 stay within a domain", "--site host"),
        (
            complete(pages("f", 4), pages("c", 5)),
            "20 come from 4 fans that link to fewer than 6",
            "--min-fan-hosts",
        ),
        (complete(pages("f", 4), pages("c", 11)), "33 come from 3 mirrors", "--no-filters"),
        (complete(pages("f", 51), pages("c", 6)), "306 go to 6 centers with more than 50", "--max-in-degree"),
        (complete(pages("f", 2), pages("c", 6)), "12 are left", "--fans"),
    ],
)
def test_an_empty_result_names_its_cause_and_a_flag(pairs, cause, flag):
    found, facts = trawl_in_memory(pairs)
    *account, mend = empty_warning(TrawlOptions(), facts).splitlines()
    assert found == []
    assert any(cause in line for line in account)
    assert flag in mend
