"""Files that say what they are, and quotes that are part of a name."""

import pytest

from tests.ingest.support import cells, read
from webcomm_spark import InputError

BOTH_WAYS = [("1", "2"), ("2", "1"), ("2", "3"), ("3", "2")]


@pytest.mark.parametrize(
    "text",
    [
        "Source,Target,Type,Id\n2,1,Undirected,0\n3,2,undirected,1\n",
        "Source;Target;Type\n2;1;Undirected\n3;2;Directed\n2;3;Directed\n",
        "% sym unweighted\n% 2 3 3\n2 1\n3 2\n",
        "source,target,directed\n2,1,false\n3,2,false\n",
        "# Undirected graph, with both directions listed\n1 2\n2 1\n2 3\n3 2\n",
        "%sym\n2\t1 \n3\t2 \n",
        "# Undirected graph: friends\n# FromNodeId\tToNodeId\n2\t1\n3\t2\n",
        *(
            f"{banner}\n3 3 2\n2 1\n3 2\n"
            for banner in (
                "%MatrixMarket matrix coordinate pattern symmetric ",
                "%%MatrixMarket matrix, coordinate, pattern, symmetric,",
                "%% MatrixMarket matrix coordinate real symmetric",
                "\ufeff %%matrixmarket MATRIX Coordinate Pattern Symmetric extra",
                "% made by hand\n\n% Matrix Market matrix coordinate pattern symmetric\n%",
            )
        ),
        "%MatrixMarket matrix coordinate pattern symmetric\n% 3 3 2\n2 1\n3 2\n",
        "%MatrixMarket matrix coordinate pattern symmetric\n3 3 2\n2 1 7\n3 2 7\n",
    ],
)
def test_an_undirected_file_has_each_link_both_ways(text):
    reading = read(text)
    assert (reading.links, reading.rejected, reading.warnings) == (BOTH_WAYS, [], [])


def test_a_file_is_undirected_with_chosen_columns_too():
    assert read("Source,Target,Type\n2,1,Undirected\n3,2,Undirected\n", columns=("1", "2")).links == BOTH_WAYS
    assert read("% sym signed\n2 1 -1\n3 2 1\n", columns=("1", "2")).links == BOTH_WAYS


def test_a_loop_and_a_bad_row_count_once():
    reading = read("% sym posweighted\n1 1 2\n1 2 3\n2 3 -1\n")
    assert (reading.links, len(reading.rejected)) == ([("1", "1", 2), ("1", "2", 3), ("2", "1", 3)], 1)


def test_the_sides_of_a_bipartite_network_stay_apart_and_times_are_no_weights():
    assert read("% bip positive\n1 1 2 1199145600\n2 1 1 1199145700\n").links == [
        ("left-1", "right-1", 2),
        ("left-2", "right-1", 1),
    ]


def test_networkx_attributes_give_the_weight():
    text = "a b {}\nb c {'color': 'red, {dark}', 'old': {'weight': 9}, 'weight': 2.5}\n"
    text += "# note\nc a {'weight': np.float64(1e-05)}\n"
    assert read(text).links == [("a", "b", 1), ("b", "c", 2.5), ("c", "a", 1e-5)]
    assert read("New York,Rome,{'weight': 2}\n").links == [("New York", "Rome", 2)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("%%MatrixMarket matrix coordinate real skew-symmetric\n2 2 1\n2 1 1\n", "general or symmetric"),
        ("%MatrixMarket matrix coordinate pattern symetric\n2 2 1\n2 1\n", "general or symmetric"),
        (
            "%MatrixMarket matrix coordinate pattern general\n999999999999 999999999999 1\n2 1\n",
            "may have no link",
        ),
    ],
)
def test_what_is_no_plain_graph_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


TITLES = ["Help", '"Help"', '"Heroes"_(album)', '"Open', '7"_record', '""']


def test_quotes_that_no_writer_of_csv_makes_show_that_all_are_part_of_names():
    text = "".join(f"{title}\tMusic\tlink\t1\nMusic\t{title}\tlink\t1\n" for title in TITLES[:5])
    reading = read(text, columns=("1", "2", "4"))
    assert (reading.pages, reading.warnings) == ({"Music", *TITLES[:5]}, [])


@pytest.mark.parametrize("separator", "\t, ")
def test_a_flag_makes_quotes_part_of_names(separator):
    text = "".join(f"Music{separator}{title}\n" for title in TITLES)
    assert read(text, quotes="literal").pages == {"Music", *TITLES}


def test_quotes_that_a_writer_of_csv_makes_are_taken_off():
    rows = cells('from\tto\tanchor\n"a"\t"b"\t12" or 7"\n"a"\t"c"\tx\n')
    assert [row["target"] for row in rows] == ["b", "c"]
    assert read('a\t"b"\nb\t7"_record\nb\ta\nb\tc\n', quotes="csv").pages == {"a", "b", "c", '7"_record'}
