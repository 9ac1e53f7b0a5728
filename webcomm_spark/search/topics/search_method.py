"""What a method of topic search is, and what it is given."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from pyspark.sql import DataFrame

from webcomm_spark.core.facts import Facts
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.storage.tables.scratch import Scratch

MOST_ROOTS = 2000  # where a matrix of all pairs of roots is needed
TITLES_ADVICE = "Ingest it again from web archives, or with --pages FILE, a table of url, title and text."


@dataclass
class SearchJob:
    graph: WebGraph
    root_size: int
    max_pages: int
    facts: Facts
    scratch: Scratch


class SearchMethod(ABC):
    """A frozen dataclass whose fields are its options."""

    @property
    @abstractmethod
    def needs_words(self) -> bool:
        """Whether it uses the words of a query even if the roots are given."""

    @abstractmethod
    def check(self, graph: WebGraph) -> None:
        """Refuse a graph that lacks the text that it needs."""

    def max_roots(self, job: SearchJob) -> int:
        return job.max_pages

    @abstractmethod
    def matches(self, job: SearchJob, terms: Sequence[Sequence[str]]) -> DataFrame:
        """The roots of the queries that have these words: `key`, the number of a query, and `id`."""

    @abstractmethod
    def answers(self, job: SearchJob, roots: DataFrame, terms: Sequence[Sequence[str]]) -> DataFrame:
        """`key`, `id`, `name`, `host`, `authority` and `hub`, and any columns for `side_tables`."""

    @abstractmethod
    def no_answer_reason(self, graph: WebGraph) -> str:
        """Why a query that has roots has no answer. It completes "there is ..."."""

    def side_tables(self, job: SearchJob, answers: DataFrame) -> dict[str, DataFrame]:
        return {}
