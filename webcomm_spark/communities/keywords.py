"""The words, and the folders, that set each community apart from the others, and each part from its siblings.

With p the share of a community's pages that have a word, and q that share among the pages of the others, the word
scores p·ln(p/q): its term in the Kullback-Leibler divergence. A page weighs √((1 + in-degree) / pages of its host in
the community), since well-linked pages say more of a topic, and the pages of one host repeat one another.
Weights are whole numbers, so they add up alike in any order.
"""

from functools import partial

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from webcomm_spark.communities.stop_words import stop_words
from webcomm_spark.communities.terms import COUNTS_SCHEMA, WHOLE, TermKind, count_terms
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.runtime.spark.workers import map_batches

_KEYWORDS, _FOLDERS, _CANDIDATES = 5, 3, 15
_UNIT = 1000  # the weight of a page that has no in-link and is alone on its host

_COMMONEST_ANCHORS = """
    SELECT id, array_join(array_sort(collect_list(anchor)), ' ') AS anchors FROM (
        SELECT id, anchor, row_number() OVER (PARTITION BY id ORDER BY count(*) DESC, anchor) AS place
        FROM (SELECT dst AS id, left(anchor, 80) AS anchor FROM {links} WHERE anchor != '') GROUP BY id, anchor
    ) WHERE place <= 3 GROUP BY id"""

# `others` is the weight of a term among the other communities, or for a part among the other parts of its community.
_SHARES = f"""
    SELECT *, weight / max(if(term = '', weight, 0)) OVER own AS p,
           max(if(term = '', others, 0)) OVER own AS all_others,
           max(if(term = '', pages, 0)) OVER own AS counted_pages,
           max(pages) OVER (PARTITION BY community, part) AS size
    FROM (
        SELECT kind, community, part, term, sum(weight) AS weight, sum(pages) AS pages,
               sum(sum(weight)) OVER (PARTITION BY kind, term, if(part = {WHOLE}, -1, community))
                   - sum(weight) AS others
        FROM {{counts}} GROUP BY kind, community, part, term
        DISTRIBUTE BY community, part
    ) WINDOW own AS (PARTITION BY community, part, kind)"""

# Text counts if a tenth of the pages have any. A word must be twice as common here as elsewhere, and one on a single
# page scores a fifth. The constants in q keep it above 0 where there are few other pages or none.
# A folder scores by how much of the community it holds, and more by how much of it the community holds.
_SCORE = f"""CASE
    WHEN term = '' THEN NULL
    WHEN kind = {TermKind.FOLDER} THEN p * pow(weight / (weight + others), 2)
    WHEN 10 * counted_pages < size OR p * all_others < 2 * others THEN NULL
    ELSE if(pages > 1, 1, 0.2) * nullif(greatest(p * ln(p * (all_others + 50 * {_UNIT}) / (others + {_UNIT})), 0), 0)
    END"""

_BEST = f"""
    SELECT community, part,
           array_sort(collect_list(struct(kind, place, term, score))) AS terms
    FROM (
        SELECT *, row_number() OVER (PARTITION BY community, part, kind ORDER BY score DESC, term) AS place
        FROM (SELECT *, {_SCORE} AS score FROM ({_SHARES})) WHERE score IS NOT NULL
    ) WHERE place <= {_CANDIDATES} GROUP BY community, part"""

# Words are all of the first kind that has any. Of a word and its plural, or of nested folders, the better one stays.
_CHOSEN = f"""
    SELECT community, part,
           slice(filter(words, (word, place) -> NOT exists(slice(words, 1, place),
                 better -> word IN (better || 's', better || 'es') OR better IN (word || 's', word || 'es'))),
                 1, {_KEYWORDS}) AS keywords,
           slice(filter(folders, (folder, place) -> NOT exists(slice(folders, 1, place),
                 better -> startswith(folder, rtrim('/', better) || '/')
                        OR startswith(better, rtrim('/', folder) || '/'))),
                 1, {_FOLDERS}) AS folders
    FROM (
        SELECT *,
               filter(terms, each -> each.kind = get(terms, 0).kind AND each.kind != {TermKind.FOLDER}).term AS words,
               filter(terms, each -> each.kind = {TermKind.FOLDER} AND
                      10 * each.score >= array_max(filter(terms, any -> any.kind = each.kind).score)).term AS folders
        FROM ({_BEST})
    )"""


def distinctive_terms(graph: WebGraph, members: DataFrame, with_folders: bool) -> DataFrame:
    """`community`, `part`, `keywords` and `folders`. A whole community has the `part` WHOLE.

    `members` has one row for a page of a community: `community`, `part`, `id`, `name`, `title`, `in_degree`,
    `host`, `score`, and the number of pages that it `stands_for` in a sample.
    """
    text = "title"
    if "anchor" in graph.facts.details.get("link_content", ()):
        links = graph.links.join(members.selectExpr("id AS dst"), "dst", "semi")
        members = members.join(graph.spark.sql(_COMMONEST_ANCHORS, links=links), "id", "left")
        text = "concat_ws(' ', title, anchors)"
    hosts = members.groupBy("community", "host").agg(F.sum("stands_for").alias("host_pages"))
    pages = members.join(hosts, ["community", "host"], "left").selectExpr(
        *("community", "part", "name", f"{text} AS text"),
        f"stands_for * ceil({_UNIT} * sqrt((1 + in_degree) / coalesce(host_pages, 1))) AS word_weight",
        "stands_for * (1 + bigint(score * 1e6)) AS folder_weight",
    )
    counts = map_batches(pages, partial(count_terms, stop_words(), with_folders), COUNTS_SCHEMA)
    return graph.spark.sql(_CHOSEN, counts=counts)
