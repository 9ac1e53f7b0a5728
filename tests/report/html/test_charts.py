import numpy as np
import pytest

from webcomm_spark.report import wording
from webcomm_spark.report.html import charts


def test_the_degree_chart_counts_pages_with_at_least_each_degree():
    chart = charts.degree_chart([(0, 2), (1, 5), (10, 2), (100, 1)])
    assert chart.plot.values == [(1, 8), (10, 3), (100, 1)]
    assert (chart.median, chart.greatest, chart.without_links) == (1, 100, 2)
    left, middle, right = (x for x, _ in chart.plot.points)
    assert middle == (left + right) / 2


@pytest.mark.parametrize(
    "history", [[0.0], [float("inf"), None, 1e-3, 0.0], list(np.geomspace(1, 1e-300, 50_000))]
)
def test_any_history_fits_the_picture_in_few_points(history):
    points = charts.convergence_chart(history, 1e-8).points
    assert 0 < len(points) < 420
    assert all(0 <= x <= 420 and 0 <= y <= 264 for x, y in points)


def test_equal_cells_are_one_stroke_and_empty_cells_none():
    assert charts.shade_paths(np.array([[1, 1, 0], [0, 0, 900]])) == {1: "M0 0.5h2", 6: "M2 1.5h1"}


def test_a_core_has_a_wire_for_every_link_and_a_community_one_for_every_page():
    assert (charts.wires(3, 4, True).count("M"), charts.wires(3, 4, False).count("M")) == (12, 7)


def test_a_share_is_never_rounded_to_nothing_or_to_all():
    shown = [wording.percent(part, 100_000) for part in (0, 1, 12_345, 99_999, 100_000)]
    assert shown == ["0%", "<0.1%", "12.3%", ">99.9%", "100%"]


@pytest.mark.parametrize(
    "name", ["javascript:alert(1)//http://a", " http://a", "http://a\n", "//a", "ftp://a/"]
)
def test_only_http_names_are_links(name):
    assert wording.link_of(name) is None
