"""A table gives the same links in every form that people save it in."""

import bz2
import csv
import gzip
import io
import json
import lzma
import zipfile

import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.ingest.support import read, zipped
from webcomm_spark import InputError
from webcomm_spark.ingest.tables import lines

LINKS = [
    ("http://a.org/", "http://b.org/café", 1.5),
    ("http://b.org/café", "http://c.org/x,y;z", 2.0),
    ("http://c.org/x,y;z", "http://a.org/", 1234.25),
]
HEADER = ("source", "target", "weight")


def saved(rows=(HEADER, *LINKS), separator=",", end="\n", quoting=csv.QUOTE_MINIMAL):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator=end, quoting=quoting).writerows(rows)
    return text.getvalue()


def workbook(**sheets):
    book, data = openpyxl.Workbook(write_only=True), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(data)
    return data.getvalue()


def with_weights(*weights):
    return [
        HEADER,
        *((source, target, weight) for (source, target, _), weight in zip(LINKS, weights, strict=True)),
    ]


COMPRESSORS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd": lambda data: pa.compress(data, "zstd", asbytes=True),
}
CLEAN = saved().encode()
FORMS = {
    "clean": CLEAN,
    "no header": saved(LINKS),
    "no last line end": CLEAN.rstrip(),
    **{name: saved().encode(name) for name in ("utf-8-sig", "utf-16", "utf-32")},
    **{f"separator {mark!r}": saved(separator=mark) for mark in "\t;| "},
    **{f"separator {mark!r}, no header": saved(LINKS, mark) for mark in "\t;| "},
    "CRLF": saved(end="\r\n"),
    "CR": saved(end="\r"),
    "all quoted": saved(quoting=csv.QUOTE_ALL),
    "decimal commas": saved(with_weights("1,5", "2", "1234,25"), ";"),
    "decimal commas, no header": saved(with_weights("1,5", "2,0", "1234,25")[1:], " "),
    "thousands points": saved(with_weights("1,5", "2", "1.234,25"), ";"),
    "thousands commas": saved(with_weights("1.5", "2", "1,234.25")),
    "title": "Links from A to B\n\n" + saved(),
    "padded title": saved([("All Outlinks", "", ""), ("Exported", "2024-01-01", ""), HEADER, *LINKS]),
    "title and unknown header": saved([("Report",), ("Seite", "Verweis", "Anzahl"), *LINKS]),
    "Excel's separator line": "sep=;\n" + saved(separator=";"),
    "blank rows": saved([(), HEADER, ("", "", ""), LINKS[0], (), *LINKS[1:], ()]),
    "comments": "# made by a crawler\n#Nodes: 3 4\n" + saved(LINKS, " ") + "# end\n",
    "header in a comment": "# " + saved([row[::-1] for row in (HEADER, *LINKS)], "\t"),
    "spaces round values": "\n".join(
        " , ".join(f'"{cell}"' for cell in row) + " " for row in (HEADER, *LINKS)
    ),
    "aligned": "\n".join("".join(f"{cell!s:24}" for cell in row) for row in LINKS),
    "trailing separators": saved([(*row, "") for row in LINKS]),
    "other order and case": saved([("Count", "x", "TO", "From"), *((w, "", t, s) for s, t, w in LINKS)]),
    "row numbers": saved([("", 0, 1, 2), *((place, *link) for place, link in enumerate(LINKS))]),
    "line breaks in a field": saved(
        [(*HEADER, "note"), *((*link, 'a,\n\n# "b"\nc,d,1,e') for link in LINKS)]
    ),
    "Spark's escapes": "source,target,weight,note\n" + saved(LINKS).replace("\n", ',"5\\", or 6\\""\n'),
    "joined files": saved([HEADER, LINKS[0]]).encode("utf-8-sig")
    + saved([HEADER, *LINKS[1:]]).encode("utf-8-sig"),
    "JSON Lines": "\n".join(json.dumps({"Dst": t, "extra": [1], "Src": s, "weight": w}) for s, t, w in LINKS),
    **{name: compress(CLEAN) for name, compress in COMPRESSORS.items()},
    **{f"{name} in two parts": pack(CLEAN[:50]) + pack(CLEAN[50:]) for name, pack in COMPRESSORS.items()},
    "zip": zipped(a=saved(LINKS[:1]), b=gzip.compress(saved([HEADER, *LINKS[1:]]).encode()), README="Hello"),
    "zip with bzip2": zipped(zipfile.ZIP_BZIP2, a=CLEAN),
    "zip with LZMA": zipped(zipfile.ZIP_LZMA, a=CLEAN),
    "xlsx": workbook(Notes=[["About"]], Links=[["All links"], [], HEADER, *LINKS]),
    "xlsx with no header": workbook(Empty=[], Links=[(None, *link) for link in LINKS]),
}


@pytest.mark.parametrize("form", FORMS)
def test_saved_form(form):
    reading = read(FORMS[form], block=7)
    assert (reading.links, reading.rejected) == (LINKS, [])


@pytest.mark.parametrize("name", COMPRESSORS)
def test_damaged_compression_is_an_error(name):
    data = COMPRESSORS[name]("".join(f"{page}\t{page * page}\n" for page in range(5000)).encode())
    with pytest.raises(InputError, match="input is damaged: the file is cut off"):
        read(data[:-30])
    with pytest.raises(InputError, match="input is damaged"):
        read(data[:12] + bytes(40) + data[52:])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (zipped(a=CLEAN)[:-30], "damaged, cut off"),
        (zipped(zipfile.ZIP_STORED, a=CLEAN).replace(b"a.org", b"x.org"), "damaged"),
        (workbook(A=LINKS, B=LINKS), r"several sheets \(A, B\)"),
        (bytes(range(256)), "is not UTF-8 text"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "Excel"),
        (b"<!DOCTYPE html>\n<p>Not found", "HTML"),
        (json.dumps([["a", "b"]], indent=1), "has no objects"),
    ],
    ids=range(7),
)
def test_what_is_no_table_is_named(data, message):
    with pytest.raises(InputError, match=message):
        read(data)


def test_a_line_past_the_limit_is_rejected_and_the_rest_kept(monkeypatch):
    monkeypatch.setattr(lines, "MAX_LINE_BYTES", 1 << 20)
    reading = read("1\t2\n" * 50_000 + "x" * (3 << 20) + "\t5\n3\t4\n")
    assert (len(reading.links), reading.links[-1]) == (50_001, ("3", "4"))
    assert [reason for _, reason in reading.rejected] == ["the line is longer than 1 MiB"]


NAMES = st.text('ab1é ,;|"\n\\', min_size=1, max_size=6).filter(lambda name: name == name.strip())


@given(
    links=st.lists(st.tuples(NAMES, NAMES, st.just(0.0) | st.floats(1e-30, 1e30)), min_size=1, max_size=12),
    separator=st.sampled_from("\t,;|"),
    end=st.sampled_from(["\n", "\r\n"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    batch=st.integers(1, 200),
)
def test_what_the_csv_module_writes_is_read_back(links, separator, end, quoting, encoding, batch):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lines, "_BATCH_BYTES", batch)
        reading = read(
            saved([HEADER, *links], separator, end, quoting).encode(encoding),
            decimal="point",
            encoding=encoding,
        )
    assert (reading.links, reading.rejected) == (sorted(links), [])


@given(
    st.lists(st.tuples(*[st.text(min_size=1) | st.integers(0, 2**64)] * 2), min_size=1, max_size=8),
    st.booleans(),
)
def test_what_the_json_module_writes_is_read_back(links, is_ascii):
    text = "\n".join(
        json.dumps({"from": source, "to": target}, ensure_ascii=is_ascii) for source, target in links
    )
    assert read(text.encode("utf-8-sig")).links == sorted(
        (str(source), str(target)) for source, target in links
    )


@given(st.lists(st.sampled_from([*'ab1,;\t "#%\n\r{}\0', "source", "target", "1,5", "x.org"]), max_size=30))
def test_any_text_gives_rows_or_an_explanation(parts):
    try:
        reading = read("".join(parts))
    except InputError as error:
        explanation = str(error)
    else:
        explanation = "input"
        assert all(source and target for source, target, *_ in reading.links)
    assert explanation.startswith("input")


def test_a_weight_that_could_overflow_or_vanish_is_rejected():
    weights = ["1.5e308", "1.1e30", "1e30", "1e-30", "9e-31", "5e-324", "0"]
    reading = read("source,target,weight\n" + "".join(f"a,b,{weight}\n" for weight in weights))
    assert [weight for _, _, weight in reading.links] == [0, 1e-30, 1e30]
    assert ["from 1e-30 to 1e+30" in reason for _, reason in reading.rejected] == [True] * 4


def test_ids_that_pandas_wrote_as_floats_are_the_same_pages():
    table = pd.DataFrame({"source": [1, 2, 10, 4], "target": [2, 10, 1, None]})
    for text in (table.to_csv(index=False), table.to_json(orient="records", lines=True)):
        reading = read(text)
        assert (reading.links, reading.warnings) == ([("1", "2"), ("10", "1"), ("2", "10")], [])


def test_a_zip_file_is_read_in_hidden_folders_too_and_checked_whatever_a_member_is_called():
    members = {".old/a.csv": "1,2\n", "_summary/b.csv": "3,4\n", "__MACOSX/c.csv": "5,6\n"}
    assert sorted(read(zipped(**members)).links) == [("1", "2"), ("3", "4")]
    with zipfile.ZipFile(stored := io.BytesIO(), "w") as archive:
        archive.writestr("links.csv.gz", "a.org,b.org\n")
    with pytest.raises(InputError, match="damaged"):
        read(stored.getvalue().replace(b"b.org", b"x.org"))
