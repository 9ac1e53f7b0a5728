"""python scripts/write_sample.py FOLDER: a small invented crawl of hobby sites, which `make run` works on.

Its hosts, titles and anchors can be read, so a newcomer can judge the result. Links mostly stay within a subject
or its topic, and the enthusiasts' lists of links on a subject make a core.
"""

import csv
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from random import Random
from typing import NamedTuple

# For each topic, its subjects with the things that their pages are about.
TOPICS = {
    "cooking": {
        "bread": "sourdough rye baguette yeast",
        "pasta": "ravioli gnocchi pesto lasagne",
        "curry": "cumin masala dal ginger",
        "cakes": "sponge icing meringue chocolate",
    },
    "gardening": {
        "roses": "pruning climbers mildew mulch",
        "vegetables": "tomatoes beans potatoes compost",
        "orchids": "repotting humidity vanilla bark",
    },
    "beekeeping": {
        "hives": "frames swarms queens smokers",
        "honey": "extraction clover beeswax jars",
    },
    "birds": {
        "owls": "tawny pellets barn nestboxes",
        "seabirds": "puffins gannets terns cliffs",
        "songbirds": "robins warblers finches feeders",
    },
    "hiking": {
        "alps": "huts glaciers passes summits",
        "camping": "tents stoves hammocks lanterns",
        "maps": "compass contours bearings trails",
    },
    "cycling": {
        "touring": "panniers routes saddles ferries",
        "repair": "punctures chains brakes spokes",
    },
    "sailing": {
        "dinghies": "capsizing regattas spinnakers trapeze",
        "cruising": "anchors tides harbours charts",
        "knots": "bowline splices hitches rope",
    },
    "photography": {
        "lenses": "aperture zoom macro focus",
        "darkroom": "film negatives enlargers prints",
        "portraits": "lighting flash posing studio",
    },
    "astronomy": {
        "telescopes": "mirrors eyepieces mounts filters",
        "planets": "saturn jupiter mars venus",
        "galaxies": "andromeda nebulae quasars redshift",
        "eclipses": "totality corona lunar shadow",
    },
    "fossils": {
        "dinosaurs": "sauropods raptors footprints bones",
        "ammonites": "shale limestone beaches shells",
    },
    "chess": {
        "openings": "sicilian gambits french castling",
        "endgames": "pawns rooks stalemate zugzwang",
    },
    "jazz": {
        "saxophone": "reeds tenor alto bebop",
        "piano": "chords voicings stride ballads",
        "records": "vinyl reissues labels turntables",
    },
}
NEIGHBOURS = """cooking-gardening cooking-beekeeping gardening-beekeeping gardening-birds birds-hiking birds-photography
    hiking-cycling hiking-fossils hiking-sailing sailing-astronomy photography-astronomy photography-jazz chess-jazz
    fossils-astronomy"""
KINDS = "guide club journal notes society school forum shop weekly corner works library friends academy"
TITLES = ("{Thing}", "More about {thing}", "{Thing} and {other}", "All about {thing}", "{Thing}, not {other}")


class Page(NamedTuple):
    url: str
    title: str
    anchor: str


class Site(NamedTuple):
    topic: str
    subject: str
    pages: list[Page]
    """The site's pages, with the home page first."""


def make_site(topic: str, subject: str, kind: str, random: Random) -> Site:
    root, name = f"https://{subject}-{kind}.example/", f"{subject} {kind}".title()
    pages = [Page(root, f"{name}: {topic}", name)]
    for number in range(1, 4 + min(int(3 * random.paretovariate(1.6)), 30)):
        thing, other_thing = random.sample(TOPICS[topic][subject].split(), 2)
        title = random.choice(TITLES).format(Thing=thing.title(), thing=thing, other=other_thing)
        pages.append(
            Page(f"{root}{thing}/{number}", f"{title} | {random.choice([subject, topic]).title()}", title)
        )
    return Site(topic, subject, pages)


def links_of(site: Site, sites: list[Site], random: Random) -> Iterator[tuple[Page, Page]]:
    neighbours = {
        end for pair in NEIGHBOURS.split() if site.topic in pair.split("-") for end in pair.split("-")
    }
    circles = [
        [other for other in sites if other.subject == site.subject],
        [other for other in sites if other.topic == site.topic],
        [other for other in sites if other.topic in neighbours],
        sites,
    ]
    home, *articles = site.pages
    for page in articles:
        yield from ((home, page), (page, home), (page, random.choice(articles)))
        for circle in random.choices(circles, (46, 34, 18, 2), k=random.randint(0, 3)):
            yield page, random.choice(random.choice(circle).pages)
    for other in random.choices(circles[0], range(len(circles[0]), 0, -1), k=2):
        yield home, other.pages[0]


def link_lists(sites: list[Site], random: Random) -> Iterator[tuple[Page, Page]]:
    """Enthusiasts list the best sites on their subject, and agree on most."""
    for subject in dict.fromkeys(site.subject for site in sites):
        best = [site.pages[0] for site in sites if site.subject == subject][:8]
        for number in range(1, random.randint(6, 12)):
            fan = Page(f"https://{subject}-fan{number}.example/links", f"My {subject} links", "")
            yield from ((fan, page) for page in random.sample(best, 7))


def write(file: Path, header: tuple[str, ...], rows: Iterable[tuple[str, ...]]) -> None:
    with file.open("w", newline="", encoding="utf-8") as opened:
        csv.writer(opened).writerows([header, *rows])


def main(folder: Path) -> None:
    random = Random(0)
    sites = [
        make_site(topic, subject, kind, random)
        for topic, subjects in TOPICS.items()
        for subject in subjects
        for kind in random.sample(KINDS.split(), random.randint(9, 14))
    ]
    links = [*(link for site in sites for link in links_of(site, sites, random)), *link_lists(sites, random)]
    folder.mkdir(parents=True, exist_ok=True)
    write(
        folder / "sample-pages.csv", ("url", "title"), sorted({page[:2] for link in links for page in link})
    )
    rows = ((source.url, target.url, target.anchor) for source, target in links if source != target)
    write(folder / "sample-links.csv", ("source", "target", "anchor"), rows)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
