"""What is known of the link tables that crawlers and backlink indexes export. To add a tool, add an entry."""

import re
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from webcomm_spark.graph.rows.column_roles import LINKS, ColumnPlaces, plain_names

Body = Sequence[Sequence[str]]
"""The cells of a table's first rows."""


class Export(NamedTuple):
    """Column names are spelled as `plain` spells them, with spaces between them and the likeliest first."""

    tool: str
    columns: Mapping[str, str]
    """By role. A name may be a pattern, and `{}` stands for the target column's name without its ending `url`."""
    identifying_columns: tuple[str, ...] = ()
    """Sets of column names that identify the tool, whose header has one name from each set."""
    link_types: str = ""
    """A pattern for the whole of each type that counts as a link. Empty if the tool has no known types."""
    other_types: str = ""
    """A pattern found in each type that is known not to count."""
    redirect_types: str = ""
    """A pattern found in each type by which the source redirects to the target."""
    type_flags: Mapping[str, str] = {}
    """For a tool that has a column of true and false for each type: those columns, by type."""
    column_order: tuple[tuple[str, str], ...] = ()
    """For a header in any language: some roles in their order, each with a pattern for its cells."""
    has_lists: bool = False


ANY_TABLE = Export(
    "",
    {role: " ".join(names) for role, names in LINKS.usual.items()}
    | {
        "type": "linktype type edgetype",
        "follow": "(is|link|rel)*(do)?follow(ed|able|status|state|type|link|flag|nofollow)?",
        "nofollow": "(is|has|link|rel|flag)*nofollow(ed|status|link|flag|attribute)?",
        "sponsored": "(is|has|link|rel|flag)*sponsored",
        "ugc": "(is|has|link|rel|flag)*ugc",
        "rel": "rel linkrel rel(attributes?|value) (link)?attributes?",
        "directed": "directed isdirected",
    },
)
"""An export whose optional columns are recognised in every table."""

BACKLINKS = re.compile("inlink|inbound|incoming|backlink|referr?er|linkedfrom|linksfrom|predecessors")
"""A pattern found in the name of a column that lists the pages that link to a row's page."""

_ITEM_FIELDS = dict(ANY_TABLE.columns) | {
    "target": f"url href link uri address {ANY_TABLE.columns['target']}",
    "anchor": f"text {ANY_TABLE.columns['anchor']}",
    "source": "",
}
_FOLLOW_WORDS = r"(?i)((do|no)?follow|ugc|sponsored|noopener|noreferrer|[\s,;])+"
_URL, _TEXT = r"(?i)https?://.*", r".*"
_PAGE = " ".join(["url pageurl page address", *LINKS.usual["source"], "id node name"])
_LIST = (
    "links outlinks outgoinglinks outboundlinks linkedurls linkedpages linkurls linksto hrefs targets targeturls "
    "destinations neighbors neighbours successors adjacency"
)

EXPORTS = (
    Export(
        "Screaming Frog",
        {
            "source": "source from fuente desde quelle von fonte origine",
            "target": "destination to destino hasta ziel nach destinazione",  # `Target` is the HTML attribute
            "type": "type tipo typ",
            "anchor": "anchor anchortext ancrage ancla textoancla anker ankertext ancora",
            "alttext": "alttext textealt textoalt testoalt",
            "follow": "follow suivre seguir folgen segui",
            "linkpath": "linkpath chemindulien rutadelenlace linkpfad",
            "targetstatus": "statuscode codedestatut codehttp códigodeestado codicedistato",
            "region": "linkposition positiondulien posicióndelenlace posizionelink",
        },
        identifying_columns=(
            "type tipo typ",
            "follow suivre seguir folgen segui statuscode codedestatut códigodeestado alttext ancrage ancla",
        ),
        link_types=r"a?href|hyperlink|hyperlien|lien hypertexte|hipervínculo|collegamento ipertestuale|meta.?refresh"
        r"|.*(redire[ck]|weiterleitung|reindirizz).*",
        other_types=r"imag|img|bild|css|javascript|^js$|frame|canon|hreflang|rel (next|prev)|font|misc",
        redirect_types=r"redire[ck]|weiterleitung|reindirizz|meta.?refresh",
        column_order=(
            ("type", r"\D+"),
            ("source", _URL),
            ("target", r"(?i)[a-z]+:.*"),
            ("alttext", _TEXT),
            ("anchor", _TEXT),
            ("targetstatus", r"\d{1,3}"),
            ("follow", r"[^\W\d]+"),
            ("window", _TEXT),
            ("rel", _TEXT),
            ("pathtype", _TEXT),
            ("linkpath", r"//?(html|head|body)\b.*"),
        ),
    ),
    Export(
        "Ahrefs Site Audit",
        {
            "source": "sourceurl",
            "target": "targeturl",
            "alttext": "altattribute",
            "status": "sourcehttpstatuscode",
            "targetstatus": "targethttpstatuscode",
        },
        identifying_columns=("sourcehttpstatuscode targethttpstatuscode issourcecanonical",),
        link_types=r"href link|.*redirect.*",
        other_types=r"canonical|hreflang|sitemap|image|css|js|frame|pagination",
        redirect_types="redirect",
    ),
    Export(
        "Ahrefs",
        {
            "source": "referringpageurl urlfrom",
            "target": "targeturl linkurl urlto",
            "anchor": "anchor linkanchor",
            "alttext": "alt",
            "lost": "lost daylost islost",
        },
        identifying_columns=("referringpageurl domainrating domainratingsource ahrefsrank urlratingsource",),
        # The type `image` means a hyperlink around an image. Older exports put the follow state among the types.
        link_types=r"((text|href|image|redirect|(do|no)?follow|ugc|sponsored|content|new|lost)\W*)*",
        other_types=r"frame|form|canonical|rss|alternate",
    ),
    Export(
        "Semrush",
        {
            "source": "sourceurl",
            "target": "targeturl",
            "lost": "lostlink",
        },
        type_flags={"frame": "frame", "form": "form", "image": "image"},
        identifying_columns=("pageascore pagescore lostlink externalnum",),
        link_types=r"text|image",
        other_types=r"frame|form",
    ),
    Export(
        "Majestic",
        {
            "source": "sourceurl",
            "target": "targeturl",
            "lost": "flagdeleted flagoldcrawl datelost",
        },
        type_flags={
            "frame": "flagframe",
            "mention": "flagmention",
            "redirect": "flagredirect",
            "image": "flagimages flagimagelink",
        },
        identifying_columns=("flagnofollow flagredirect sourcetrustflow sourcecitationflow",),
        link_types=r"(text|image) ?(link)?|redirect",
        other_types=r"frame|mention|canonical",
        redirect_types="redirect",
    ),
    Export(
        "Sitebulb",
        {
            "source": "referringurl referrerurl referringpage linkingurl linkingpage",
            "target": "targeturl destinationurl linkedurl linkurl targetpage",
            "alttext": "alttext imagealttext",
        },
    ),
    Export(
        "Moz",
        {"source": "url", "target": "targeturl", "lost": "datelost"},
        identifying_columns=("spamscore",),
    ),
    ANY_TABLE,
    Export(
        "advertools",
        {
            "source": "url",
            "target": "linksurl linkshref",
            "anchor": "{}text",
            "nofollow": "{}nofollow",
            "redirects": "redirecturls",
            "status": "status",
            "canonical": "canonical",
            "crawltime": "crawltime",
        },
        has_lists=True,
    ),
    Export(
        "advertools",
        {"source": "url", "target": "link", "anchor": "text"},
        identifying_columns=("nofollow",),
        has_lists=True,  # a page without links has a row with none
    ),
    Export(
        "",  # Scrapy's items, and any other table with a list for each page
        {
            "source": _PAGE,
            "target": _LIST,
            "anchor": "anchors anchortexts linktexts",
            "weight": "weights",
            "redirects": "redirecturls",
            "status": "status statuscode httpstatus",
            "canonical": "canonical canonicalurl",
        },
        has_lists=True,
    ),
)
"""The first export that fits a header is used."""

_UNUSED_IN_ORDERS = ("window", "pathtype")


def export_of(header: Sequence[str], body: Body = ()) -> Export | None:
    names = set(plain_names(header))
    for export in EXPORTS:
        groups = (export.columns["source"], export.columns["target"], *export.identifying_columns)
        if all(names.intersection(group.split()) for group in groups) or _by_order(export, body):
            return export
    return None


def places_of(export: Export, header: Sequence[str], body: Body, target: int | None = None) -> ColumnPlaces:
    """The columns that this export knows. `target` is the place of the targets, if the user chose it."""
    names, places = plain_names(header), ColumnPlaces()
    for role, usual in {**export.columns, **export.type_flags}.items():
        if (target_place := places.get("target") if target is None else target) is not None:
            usual = usual.replace("{}", re.sub("(url|href)$", "", names[target_place]))
        matches = (
            at for pattern in usual.split() for at, name in enumerate(names) if re.fullmatch(pattern, name)
        )
        if (place := next(matches, None)) is not None:
            places[role] = place
    return _by_order(export, body) | places


def place_of_rel(body: Body, taken: Collection[int]) -> int | None:
    """A column, under any name, whose values are words such as `nofollow` and `dofollow`."""
    for place in range(min(map(len, body), default=0)):
        values = {cells[place] for cells in body} - {""}
        are_follow_words = place not in taken and all(re.fullmatch(_FOLLOW_WORDS, value) for value in values)
        if are_follow_words and any("follow" in value.lower() for value in values):
            return place
    return None


@lru_cache(maxsize=256)
def role_of_item_field(name: str) -> str | None:
    """For a list of links whose items are objects."""
    return next(
        (
            role
            for role, usual in _ITEM_FIELDS.items()
            if usual and re.fullmatch(usual.replace(" ", "|"), name)
        ),
        None,
    )


def _by_order(export: Export, body: Body) -> ColumnPlaces:
    """From the right, each role takes the nearest column that fits. Empty unless every role finds one."""
    places, left = ColumnPlaces(), reversed(range(min(map(len, body), default=0)))
    for role, pattern in reversed(export.column_order):
        place = next((at for at in left if _fits(pattern, [cells[at] for cells in body])), None)
        if place is None:
            return {}
        if role not in _UNUSED_IN_ORDERS:
            places[role] = place
    return dict(reversed(places.items()))


def _fits(pattern: str, cells: list[str]) -> bool:
    filled = list(filter(None, cells[:100]))
    fitting = sum(bool(re.fullmatch(pattern, cell, re.DOTALL)) for cell in filled)
    return pattern == _TEXT or fitting > 0.9 * len(filled)
