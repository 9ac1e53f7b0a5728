"""The exports of crawlers and backlink indexes, and the columns that say whether a link counts."""

import json

import pytest

from tests.ingest.support import anchors, read
from webcomm_spark import InputError

S, T = "https://blog.example/", "https://shop.example/"

# Each has one link that counts, to `kept` with the anchor `Words`, then barred links, then other types.
EXPORTS = {
    "Semrush": (
        "Page ascore,Source title,Source url,Target url,Anchor,Nofollow,Sponsored,Ugc,Text,Frame,Form,Image,Lost link",
        "7,t,{S},{T}kept,Words,false,false,false,false,false,false,true,false",
        "7,t,{S},{T}barred,x,true,false,false,true,false,false,false,false",
        "7,t,{S},{T}barred,x,false,true,false,true,false,false,false,false",
        "7,t,{S},{T}barred,x,false,false,TRUE,true,false,false,false,false",
        "7,t,{S},{T}other,,false,false,false,false,true,false,false,false",
    ),
    "Semrush API": (
        "page_ascore;source_url;target_url;anchor;external_num;nofollow",
        "7;{S};{T}kept;Words;3;false",
        "7;{S};{T}barred;x;3;true",
    ),
    "Ahrefs": (
        "Referring page title\tReferring page URL\tDomain rating\tTarget URL\tAnchor\tType\tNofollow\tUGC\tSponsored",
        "t\t{S}\t50\t{T}kept\tWords\timage\tfalse\tfalse\tfalse",
        "t\t{S}\t50\t{T}barred\tx\ttext\tfalse\ttrue\tfalse",
        "t\t{S}\t50\t{T}other\t\tcanonical\tfalse\tfalse\tfalse",
    ),
    "Ahrefs, older": (
        "#,Domain Rating,Referring Page URL,Link URL,TextPre,Link Anchor,Type",
        "1,50,{S},{T}kept,see,Words,Dofollow",
        '2,50,{S},{T}barred,see,x,"Nofollow, Image"',
        "3,50,{S},{T}other,,,Frame",
    ),
    "Ahrefs API": (
        "url_from,url_to,ahrefs_rank,link_type,nofollow,alt,anchor",
        "{S},{T}kept,9,href,false,Words,",
        "{S},{T}barred,9,href,true,,x",
        "{S},{T}other,9,rss,false,,",
    ),
    "Ahrefs Site Audit": (
        "Link type,Is nofollow,Source URL,Source HTTP status code,Target URL,Anchor,Alt attribute",
        "Href link,false,{S},200,{T}kept,Words,",
        "Href link,true,{S},200,{T}barred,x,",
        "Image,false,{S},200,{T}other,,Logo",
    ),
    "Majestic": (
        "Target URL,Source URL,Anchor Text,FlagNoFollow,FlagImageLink,FlagRedirect,FlagFrame,FlagMention",
        "{T}kept,{S},Words,,+,,,",
        "{T}barred,{S},x,+,,,,",
        "{T}other,{S},,,,,,+",
    ),
    "Majestic API": (
        "SourceURL|AnchorText|FlagRedirect|FlagNoFollow|TargetURL|LinkType",
        "{S}|Words|0|0|{T}kept|TextLink",
        "{S}|x|0|1|{T}barred|ImageLink",
        "{S}||0|0|{T}other|Frame",
    ),
    "Sitebulb": (
        "Referring URL,Target URL,Anchor Text,Location,Nofollow",
        "{S},{T}kept,Words,Footer,No",
        "{S},{T}barred,x,Footer,Yes",
    ),
    "Screaming Frog, Spanish": (
        "Tipo,Fuente,Destino,Texto ALT,Ancla,Código de estado,Seguir,Destino",
        "Hipervínculo,{S},{T}kept,Words,,200,true,_blank",
        "Hipervínculo,{S},{T}barred,,x,200,false,",
        "Imagen,{S},{T}other,Logo,,200,true,",
    ),
    "Screaming Frog, in words that no table has": (
        "aa,bb,cc,dd,ee,ff,gg,hh,ii,jj,kk,ll,mm,nn,oo,pp",
        "リンク,{S},{T}kept,900,,Words,200,OK,可,true,,,絶対,//body/p/a[@class='x/y'],本文,HTML",
        "リンク,{S},{T}barred,900,,x,200,OK,可,false,_blank,,絶対,//body/a[2],本文,HTML",
        "画像,{S},{T}other,90,Logo,,200,OK,可,true,,,絶対,//body/a[2]/img,本文,HTML",
        "様式,{S},{T}other,90,,,404,NG,可,true,,stylesheet,絶対,//head/link[1],頭,HTML",
    ),
    "any table with rel": (
        "from,to,link text,rel",
        "{S},{T}kept,Words,noopener",
        "{S},{T}barred,x,noopener Sponsored",
    ),
}


def text_of(name):
    return "\n".join(EXPORTS[name]).format(S=S, T=T)


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_gives_its_followed_links_with_their_anchors(name):
    text = text_of(name)
    reading, expected = read(text.encode("utf-16")), {"nofollow": text.count("barred")}
    assert anchors(text) == {(S, f"{T}kept"): "Words"}
    del reading.skipped["comment"]  # as which a header that begins with `#` is counted
    assert reading.skipped == expected | ({"other_link_type": text.count("other")} if "other" in text else {})
    assert (reading.rejected, reading.warnings) == ([], [])
    assert len(read(text, keep_nofollow=True).links) == 1 + text.count("barred")


@pytest.mark.parametrize("columns", [(), ("left", "right"), ("1", "2")])
@pytest.mark.parametrize(
    ("title", "followed", "barred"),
    [
        ("nofollow", "0", "1"),
        ("Is Sponsored", "no", "yes"),
        ("UGC", "", "True"),
        ("dofollow", "1", "0"),
        ("Follow", "dofollow", "nofollow"),
        ("Link Type", "follow", "no-follow"),
        ("Followed", "true", "false"),
        ("rel", "", "ｎｏｆｏｌｌｏｗ"),
        ("Link Nofollow", "false", "true"),
        ("Follow/Nofollow", "Follow", "Nofollow"),
    ],
)
def test_a_column_of_the_follow_state_counts_in_any_table(title, followed, barred, columns):
    text = f"left,right,{title}\n{S},{T},{followed}\n{T},{S},{barred}\n"
    assert read(text, columns=columns).links == [(S, T)]


def test_the_follow_state_is_known_by_its_values_too():
    assert read("source,target,status\na,b,dofollow\na,c,nofollow\n").links == [("a", "b")]


def test_json_has_such_columns_too():
    rows = [{"src": "a", "dst": "b", "nofollow": False}, {"src": "a", "dst": "c", "nofollow": True}]
    assert read("\n".join(map(json.dumps, rows))).links == [("a", "b")]


@pytest.mark.parametrize(
    ("text", "links", "said"),
    [
        (
            "source,target,follow\na,b,kyllä\na,c,ei\n",
            2,
            "follow state, and has unknown values such as 'ei', 'kyllä'",
        ),
        (
            "source,target,type\na,b,cites\na,c,Directed\n",
            2,
            "type, and has unknown values such as 'cites'. They all",
        ),
        (
            "Type,Source,Destination,Follow\nHREF,a,b,true\nPortal,a,c,true\n",
            1,
            "such as 'Portal'. They are skipped",
        ),
    ],
)
def test_what_is_not_known_is_said(text, links, said):
    reading = read(text)
    assert len(reading.links) == links
    assert [said in warning for warning in reading.warnings] == [True]


def test_a_link_that_the_tool_has_lost_does_not_count():
    reading = read(text_of("Semrush").replace("true,false\n", "true,true\n", 1))
    assert (reading.links, reading.skipped["lost_link"]) == ([], 1)


@pytest.mark.parametrize(
    ("header", "link"),
    [
        ("rank,host_to,host_from,seen", ("c", "b")),
        ("Paper To,Paper From,valid_from,valid_to", ("b", "a")),
        ("domain_from,domain_to,url_from,url_to", ("c", "d")),
    ],
)
def test_the_names_of_the_ends_may_end_in_from_and_to(header, link):
    assert read(f"{header}\na,b,c,d\n").links == [link]


def test_a_period_is_no_link():
    with pytest.raises(InputError, match="--columns"):
        read("citing,cited,valid_from,valid_to\n1,2,2001,2002\n")


def test_placeholders_among_urls_are_missing_values_and_no_sign_of_a_misread():
    rows = [f"{S},{T}{page},1" for page in range(4)] + [
        f"{mark},{T},{mark}" for mark in ("NA", "NULL", r"\N", "-")
    ]
    reading = read("\n".join(rows), as_urls=True)
    assert (len(reading.links), reading.skipped, reading.rejected) == (4, {"missing_value": 4}, [])
    assert read("1,2\n2,3\n3,4\n4,1\n" + "NA,1\n" * 9).warnings == []


def test_types_can_be_chosen_where_each_has_a_column():
    assert read(text_of("Semrush"), link_types=("frame",)).links == [(S, f"{T}other")]


def test_the_apostrophe_that_export_puts_before_a_formula_is_taken_off():
    assert read("source,target,weight\n'@ann,'twas,1.0\n").links == [("@ann", "'twas", 1)]
    assert read("from,to\n'@ann,b\n").links == [("'@ann", "b")]
