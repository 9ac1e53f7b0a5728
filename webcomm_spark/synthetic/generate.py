"""Graphs of any size by known models, for trying things out and for benchmarks."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Protocol

from pyspark.sql import SparkSession

from webcomm_spark.core.errors import InputError
from webcomm_spark.core.method_options import make_method, takes_options_of
from webcomm_spark.core.options import Option, checked, requires
from webcomm_spark.storage.results.result import Result
from webcomm_spark.synthetic.embedded import FIRST_PAGES, EmbeddedOptions
from webcomm_spark.synthetic.grammar import GrammarOptions
from webcomm_spark.synthetic.small_world import SmallWorldOptions
from webcomm_spark.synthetic.web import CopyingOptions


class ModelOptions(Protocol):
    """A dataclass whose fields are the options of one model."""

    def generate(self, spark: SparkSession, pages: int, seed: int) -> Result: ...


MODELS: Mapping[str, type[ModelOptions]] = {
    "copying": CopyingOptions,
    "small-world": SmallWorldOptions,
    "embedded": EmbeddedOptions,
    "grammar": GrammarOptions,
}
_ModelName = Literal[*MODELS]  # type: ignore[valid-type]


def _check(options: dict[str, Any]) -> None:
    most = options["pages"] // (2 * FIRST_PAGES)
    if options["model"] == "embedded" and (options["communities"] or 0) > most:
        raise InputError(
            f"A community needs {2 * FIRST_PAGES} pages, so --pages {options['pages']} allows at most "
            f"--communities {most}."
        )


@checked
@requires(_check)
@takes_options_of(MODELS, "model")
def generate(
    spark: SparkSession,
    *,
    pages: Annotated[int, Option("number of pages", at_least=100)],
    seed: Annotated[int, Option("the same seed gives the same graph", at_least=0, below=2**56)] = 0,
    model: Annotated[
        _ModelName,
        Option("the kind of graph; `copying` is the most like a crawl, with about 11 links per page"),
    ] = "copying",
    **options: Any,
) -> Result:
    """Make links between URLs by a random model. docs/generators.md describes each.

    Parameters
    ----------
    spark : SparkSession
        The session to run on.

    Returns
    -------
    Result
        `source`, `target`.

    Raises
    ------
    InputError
        If an option or an input is not valid.

    References
    ----------
    Kumar, Raghavan, Rajagopalan and Tomkins, "Extracting large-scale knowledge bases from the web" (1999).
    Zhang, Yu and Hou, "Web Communities: Analysis and Construction" (2006), sections 6.2, 7.5 and 7.6.

    Examples
    --------
    >>> generate(spark, pages=1000).frame.columns
    ['source', 'target']
    >>> generate(spark, pages=100, model="small-world", long_links=0).frame.count()
    360
    """
    return make_method(MODELS[model], options).generate(spark, pages, seed)
