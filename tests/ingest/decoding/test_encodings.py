"""Text is read in its stated encoding, or refused with a way out. It is never guessed at."""

import json

import pytest

from tests.ingest.support import cells, read
from webcomm_spark import InputError
from webcomm_spark.graph.rows.column_roles import Scheme
from webcomm_spark.ingest.decoding.files import HEAD_BYTES
from webcomm_spark.ingest.request import ReadOptions
from webcomm_spark.ingest.tables.text_table import table_of

FORMATS = {
    "table": "source,target\n{},{}\n".format,
    "JSON Lines": lambda source, target: json.dumps({"from": source, "to": target}, ensure_ascii=False),
    "JSON array": lambda source, target: json.dumps([{"from": source, "to": target}], ensure_ascii=False),
    "GraphML": '<graphml><graph edgedefault="directed"><edge source="{}" target="{}"/></graph></graphml>'.format,
    "GML": 'graph [ directed 1 edge [ source "{}" target "{}" ] ]'.format,
    "Pajek": '*Vertices 2\n1 "{}"\n2 "{}"\n*Arcs\n1 2\n'.format,
    "TGF": "1 {}\n2 {}\n#\n1 2\n".format,
}
NAMES = {
    "cp1251": ("Мир", "Дом"),
    "cp1252": ("Zoë", "café"),
    "shift_jis": ("東京", "ソフト"),
    "iso2022_jp": ("東京", "大阪"),
    "gbk": ("北京", "上海"),
    "utf-16-le": ("Zoë", "Ann"),
    "utf-16-be": ("Мир", "Дом"),
}


@pytest.mark.parametrize("format", FORMATS)
def test_another_encoding_is_refused_until_it_is_named(format):
    for encoding, link in NAMES.items():
        data = FORMATS[format](*link).encode(encoding)
        with pytest.raises(InputError, match=r"(?s)input is not UTF-8 text.*--encoding"):
            read(data)
        reading = read(data, encoding=encoding)
        assert (reading.links, reading.rejected, reading.warnings) == ([link], [], [])


def test_one_name_far_down_is_enough_to_refuse_a_table():
    with pytest.raises(InputError, match="--encoding utf-8 rejects just those"):
        read(b"source,target\n" + b"a,b\n" * HEAD_BYTES + "Мир,b\n".encode("cp1251"))


def test_a_character_may_straddle_the_end_of_the_sample():
    for padding in ("", "x", "xx"):
        assert len(read(f"source,target\n{padding}" + "東京,大阪\n" * 10_000).links) == 10_000


def test_shift_jis_has_the_characters_that_windows_adds():
    assert read(b"source,target\n\x87\x40,b\n", encoding="shift_jis").links == [("①", "b")]


def test_a_list_is_refused_without_a_flag_that_its_command_lacks():
    scheme = Scheme({"page": ("name",)}, ("page",), required=1, mend="", fewest=1)
    with pytest.raises(InputError, match="Save it as UTF-8") as refusal:
        cells("name\nМир\n".encode("cp1251"), scheme=scheme)
    assert "--encoding" not in str(refusal.value)


@pytest.mark.parametrize(
    ("data", "encoding"),
    [
        ("é\tb\n".encode() + b"\xe9\tc\n", "utf-8"),
        ("é\tb\n\ud800x\tc\n".encode("utf-16", "surrogatepass"), None),
    ],
)
def test_in_a_stated_encoding_a_row_that_does_not_decode_is_rejected(data, encoding):
    reading = read(data, encoding=encoding)
    assert reading.links == [("é", "b")]
    assert ["--encoding" in reason for _, reason in reading.rejected] == [True]


@pytest.mark.parametrize(
    ("encoding", "is_shared"), [("cp1251", True), ("utf-16-le", False), ("iso2022_jp", False)]
)
def test_tasks_share_a_file_only_if_each_line_decodes_alone(encoding, is_shared):
    table = table_of("from,to\na,b\n".encode(encoding), True, ReadOptions(encoding=encoding), "input")
    assert table.is_splittable == is_shared
