"""One HTML file that shows all the results of a run, and opens offline."""

from pyspark.sql import SparkSession

from webcomm_spark.core import progress
from webcomm_spark.core.errors import InputError
from webcomm_spark.core.options import checked
from webcomm_spark.report.html.findings import gather
from webcomm_spark.report.html.page import SIGNATURE, render
from webcomm_spark.spark.failures import explained
from webcomm_spark.storage.files.paths import Location, PathLike

FILE_NAME = "report.html"


@checked
def report(spark: SparkSession, folder: PathLike) -> str:
    """Write `report.html` into a folder that holds `graph` and any results made from it.

    Parameters
    ----------
    spark : SparkSession
        The session to run on.
    folder : path
        Such as the output of `webcomm run`.

    Returns
    -------
    str
        The report's path.

    Raises
    ------
    InputError
        If the folder has no graph, a result is damaged, or the file there is not a report.

    Examples
    --------
    >>> report(spark, "out")
    'out/report.html'
    """
    location = Location(spark, folder)
    target = location / FILE_NAME
    if target.exists() and (target.is_folder() or SIGNATURE.encode() not in target.read(1024)):
        raise InputError(f"{target} was not written by webcomm, so it is never replaced. Move it away first.")
    progress.step("report", f"writing {target}")
    with explained():
        findings = gather(location)
    target.resolved().replace(render(findings))
    return str(target)
