"""The sign of a misread that needs the whole graph: any small sample of a sound graph may look like separate stars."""

from webcomm_spark.core.facts import Facts

_MIN_SOURCES, _MIN_LINKS = 3, 4


def warnings_on_graph(facts: Facts, linking_pages: int) -> list[str]:
    pages, links = facts.counts["pages"], facts.counts["links"]
    may_have_lone_pages = facts["page_rows"]["listed"] or "self_link" in facts["skipped_by_reason"]
    if may_have_lone_pages or linking_pages < _MIN_SOURCES or links < _MIN_LINKS:
        return []
    if pages < links + linking_pages:  # some page is a target twice, or a target and a source
        return []
    return [
        "No target is ever a source, and each target has one link. Check that both columns name pages, and that "
        "they spell them in the same way."
    ]
