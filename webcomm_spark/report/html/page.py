"""Findings as HTML. Every value is escaped, and the page's own policy forbids any request or other script."""

import base64
import hashlib
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from webcomm_spark.core.errors import InputError
from webcomm_spark.core.version import __version__
from webcomm_spark.report import wording
from webcomm_spark.report.html import charts
from webcomm_spark.report.html.arcs import arc_diagram
from webcomm_spark.report.html.findings import DEEPEST_LEVEL, DRAWN_MEMBERS, TOP_GROUPS, TOP_ROWS, Findings
from webcomm_spark.report.shapes import MOST_TOPICS, order_remark, title_of
from webcomm_spark.report.text.table_text import cell, is_figure

SIGNATURE = '<meta name="generator" content="webcomm'
MOST_BYTES = 3_000_000
_LEAST_BYTES_BESIDE_INDEX = 1_000_000
_SCRIPTS = ("report.js", "map.js", "find.js")
_TEMPLATES = Path(__file__).with_name("templates")


def render(findings: Findings) -> bytes:
    """Where very long names or very many results would make the page too large, it lists fewer rows.

    The index of pages is never cut, so very long names in a large one can take it beyond MOST_BYTES.
    """
    template = _environment().get_template("report.html")
    script = "\n".join((_TEMPLATES / name).read_text(encoding="utf-8") for name in _SCRIPTS)
    values = vars(findings) | {
        "unit": wording.unit_of(findings.graph),
        "script": script,
        "script_hash": base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    }
    for halvings in range(TOP_ROWS.bit_length()):
        rows, groups = TOP_ROWS >> halvings, max(TOP_GROUPS >> halvings, 1)
        content = template.render(values, most_rows=rows, most_groups=groups).encode()
        if len(content) < max(MOST_BYTES, len(findings.index.data) + _LEAST_BYTES_BESIDE_INDEX):
            return content
    raise InputError(f"{findings.name} holds too many results for one report. Move some of them elsewhere.")


def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    filters = (
        wording.one_line,
        wording.link_of,
        wording.counted,
        wording.percent,
        wording.score,
        wording.size,
        wording.aliases_in_words,
        wording.reason,
        wording.community_figures,
        wording.without_keywords,
        wording.changes_in_all,
        wording.change_figures,
    )
    environment.filters |= {
        function.__name__: function for function in (*filters, title_of, order_remark, cell)
    }
    environment.tests["figure"] = is_figure
    environment.filters["commas"] = "{:,}".format
    environment.globals |= {
        "charts": charts,
        "arcs": arc_diagram,
        "version": __version__,
        "deepest_level": DEEPEST_LEVEL,
        "drawn_members": DRAWN_MEMBERS,
        "most_topics": MOST_TOPICS,
    }
    return environment
