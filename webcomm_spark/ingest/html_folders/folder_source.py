"""A folder of HTML files as a source of links. Tasks share the files, and parse each as a page of a WARC."""

import mimetypes
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache

import pyarrow as pa

from webcomm_spark.file_systems.path_names import printable
from webcomm_spark.graph.names.urls import TEXT, standard_url
from webcomm_spark.graph.optional_columns import Origin, page_facts
from webcomm_spark.graph.rows.raw_rows import LinkSource, Rows
from webcomm_spark.graph.schemas import HTML, UNKNOWN_MEDIA_TYPE
from webcomm_spark.ingest.archives.captured_page import CapturedPage
from webcomm_spark.ingest.archives.columns import rows_of
from webcomm_spark.ingest.archives.content import UnreadableError
from webcomm_spark.ingest.archives.markup import read_html
from webcomm_spark.ingest.archives.records import MAX_RECORD_BYTES
from webcomm_spark.ingest.archives.responses import LOOKS_LIKE_HTML
from webcomm_spark.ingest.decoding.compression import peek
from webcomm_spark.ingest.html_folders.file_urls import SiteFiles
from webcomm_spark.ingest.html_folders.folders import HtmlFolders, common_folder
from webcomm_spark.ingest.inputs.listing import HTML_NAME
from webcomm_spark.spark.workers import Batches
from webcomm_spark.storage.streams import streams
from webcomm_spark.storage.streams.splits import Stream

_BATCH_PAGES, _BATCH_BYTES = 500, 16 << 20
_SCRIPT_NAME = re.compile(
    r"(/[^./]*|\.(php\d?|phtml|aspx?|jsp|cfm|cgi|pl|do|action))(\?[^/]*)?$", re.IGNORECASE
)
_XHTML_NAME = re.compile(r"\.xht(ml?)?(\?[^/]*)?$", re.IGNORECASE)
_REMEMBERED_TARGETS = 1 << 16
_MEDIA_TYPES = mimetypes.MimeTypes()  # Python's own table, which is the same on every machine


def source(folders: HtmlFolders, keep_nofollow: bool, keep_text: bool) -> LinkSource:
    scan = streams.whole_files(list(folders.pages.values()), b"\n")
    paths = {file.location.uri.removeprefix("file:"): path for path, file in folders.pages.items()}
    site, other_files, streams_in = folders.site, folders.other_files, scan.streams

    def read(batches: Batches) -> Iterator[Rows]:
        yield from pages_in(site, paths, other_files, keep_nofollow, keep_text, streams_in(batches))

    return LinkSource(scan.frame, read, list, scan.settings, "page")


def _is_html_document(file: str, body: bytes) -> bool:
    """A script's output may be any markup. Under another ending, such as `.txt`, only a whole document is a page."""
    if _SCRIPT_NAME.search(file):
        return bool(LOOKS_LIKE_HTML.match(body))
    return bool(
        re.match(rb"(?is)(\xef\xbb\xbf)?(\s|<\?xml[^>]*>|<!--.*?-->)*+<(!doctype html|html)", body[: 1 << 14])
    )


def pages_in(
    site: SiteFiles,
    paths: Mapping[str, str],
    other_files: int,
    keep_nofollow: bool,
    keep_text: bool,
    files: Iterable[Stream],
) -> Iterator[Rows]:
    """`paths` has each file's path in the site. The task that has the first of them counts the `other_files`."""

    @lru_cache(maxsize=_REMEMBERED_TARGETS)
    def target_of(url: str) -> str:
        standard = standard_url(url)
        return site.target_of(standard) if isinstance(standard, str) else url

    pages, size = list[CapturedPage](), 0
    folder = printable(common_folder(paths))
    for stream in files:
        url = site.url_of(paths[stream.file])
        file = printable(stream.file)
        if other_files and stream.file == next(iter(paths)):
            yield Rows(file, skipped=Counter(not_html=other_files))
        body, _ = peek(stream.blocks, MAX_RECORD_BYTES + 1)
        if not (HTML_NAME.search(stream.file) or _is_html_document(stream.file, body)):
            yield Rows(file, skipped=Counter(not_html=1))
            continue
        try:
            if len(body) > MAX_RECORD_BYTES:
                raise UnreadableError(f"the file is larger than {MAX_RECORD_BYTES >> 20} MiB")
            content_type = "application/xhtml+xml" if _XHTML_NAME.search(stream.file) else ""
            page = CapturedPage(url, read_html(body, content_type), keep_nofollow)
        except UnreadableError as error:
            yield Rows(file, unreadable=[(url, str(error))])
            continue
        page.targets, page.redirects = (
            [target_of(link.partition("#")[0]) for link in links] for links in (page.targets, page.redirects)
        )
        page.canonical = page.canonical and target_of(page.canonical)
        if page.unreadable:
            yield Rows(file, unreadable=page.unreadable)
            page.unreadable = []
        pages.append(page)
        if len(pages) == _BATCH_PAGES or (size := size + len(body)) >= _BATCH_BYTES:
            yield from _rows_with_statuses(site, pages, folder, keep_text)
            pages, size = [], 0
    if pages:
        yield from _rows_with_statuses(site, pages, folder, keep_text)


def _rows_with_statuses(
    site: SiteFiles, pages: list[CapturedPage], folder: str, keep_text: bool
) -> Iterator[Rows]:
    yield from rows_of(pages, folder, keep_text)
    urls = pa.array([page.url for page in pages], TEXT)
    of_pages = page_facts(urls, Origin.PAGE_ITSELF, status=200, media_type=HTML)
    targets = list({target: None for page in pages for target in (*page.targets, *page.redirects)})
    statuses, files = zip(*map(site.status_of, targets), strict=True) if targets else ((), ())
    of_targets = page_facts(
        pa.array(targets, TEXT),
        Origin.LINK_TO_IT,
        status=statuses,
        fetched=[True if file else None for file in files],
        media_type=[
            file and (_MEDIA_TYPES.guess_type(file.partition("?")[0])[0] or UNKNOWN_MEDIA_TYPE)
            for file in files
        ],
    )
    yield Rows(folder, page_facts=[of_pages, of_targets.filter(of_targets["status"].is_valid())])
