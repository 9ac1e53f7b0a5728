"""The page in headless Chromium."""

import json
import os
import re
import shutil
from pathlib import Path

import networkx as nx
import pandas as pd
import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.ui import Select, WebDriverWait

from tests.report.support import ARTICLES, CENTERS, FANS, HOME, HOSTILE, LINKS, store_hostile_run, store_run
from webcomm_spark import WebGraph, find_communities
from webcomm_spark.report.queries import page_index
from webcomm_spark.report.report import report

NETWORK = nx.DiGraph(LINKS)
FLAGS = """--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking
    --disable-component-update --disable-sync --window-size=1280,2000"""


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    chromium, driver = (
        shutil.which("chromium") or shutil.which("chromium-browser"),
        shutil.which("chromedriver"),
    )
    if not (chromium and driver):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(
            "chromium and chromedriver are not on the PATH"
        )
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    for flag in [*FLAGS.split(), f"--user-data-dir={tmp_path_factory.mktemp('profile')}"]:
        options.add_argument(flag)
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as started:
        yield started


@pytest.fixture(scope="module")
def pages(browser, spark, tmp_path_factory):
    folders = {"plain": store_run, "hostile": store_hostile_run}
    folders = {name: store(tmp_path_factory.mktemp(name)) for name, store in folders.items()}
    for folder in folders.values():
        find_communities(WebGraph.load(folder / "graph", spark), method="leiden").save(folder / "clusters")
    plain = folders["plain"]
    cores = spark.read.parquet(str(plain / "cores"))
    find_communities(WebGraph.load(plain / "graph", spark), cores=cores).save(plain / "communities")
    return {name: Path(report(spark, folder)).as_uri() for name, folder in folders.items()}


@pytest.fixture
def visit(browser, pages):
    """Open a report. Whatever the test then does must log nothing."""

    def open_page(name, width=1280):
        browser.get("about:blank")
        browser.get_log("browser")
        browser.get_log("performance")
        size = {"width": width, "height": 2000, "deviceScaleFactor": 1, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        browser.get(pages[name])

    yield open_page
    assert browser.get_log("browser") == []


def visible(browser, selector, member="textContent"):
    script = """return [...document.querySelectorAll(arguments[0])]
        .filter(element => element.checkVisibility()).map(element => element[arguments[1]])"""
    return browser.execute_script(script, selector, member)


def press(browser, label):
    buttons = browser.find_elements(By.XPATH, f"//button[.='{label}']")
    next(button for button in buttons if button.is_displayed()).click()


def find(browser, text):
    """Type into the page finder, and return the names that it lists."""
    field = browser.find_element(By.CSS_SELECTOR, ".finder input")
    field.clear()
    field.send_keys(text)
    WebDriverWait(browser, 10, 0.05).until(lambda _: "match" in visible(browser, ".finder [role=status]")[0])
    return visible(browser, ".matches h4")


def chosen(browser):
    (text,) = visible(browser, ".inside > .quiet:first-of-type, .inside > .where + .quiet")
    return int(re.match(r"Community (\d+)", text)[1])


def listed(browser):
    return visible(browser, ".listing a", "href")


@pytest.mark.parametrize("name", ["plain", "hostile"])
@pytest.mark.parametrize("width", [1280, 360])
def test_the_page_asks_for_nothing_and_fits_the_window(browser, visit, pages, name, width):
    visit(name, width)
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    requests = [
        event["params"]["request"]["url"]
        for event in events
        if event["method"] == "Network.requestWillBeSent"
    ]
    assert requests == [pages[name]]
    assert browser.execute_script("return document.documentElement.scrollWidth") <= width


def test_tables_sort_by_number_and_by_name_in_both_directions(browser, visit):
    visit("plain")
    ranks = nx.pagerank(NETWORK, tol=1e-14, max_iter=1000)
    assert listed(browser)[:4] == sorted(ranks, key=ranks.get, reverse=True)[:4]
    degrees = sorted(degree for _, degree in NETWORK.in_degree)
    press(browser, "In")
    assert [NETWORK.in_degree(name) for name in listed(browser)] == degrees[::-1][:12]
    press(browser, "Show all 27")
    press(browser, "In")
    assert [NETWORK.in_degree(name) for name in listed(browser)] == degrees
    press(browser, "Page")
    assert listed(browser) == sorted(NETWORK)
    press(browser, "Score")
    assert [ranks[name] for name in listed(browser)] == pytest.approx(sorted(ranks.values(), reverse=True))


def test_the_filter_reaches_every_row_of_every_ranking(browser, visit):
    visit("plain")
    search = browser.find_element(By.CSS_SELECTOR, "input")
    search.send_keys("CENTER")
    assert sorted(listed(browser)) == CENTERS
    assert len(visible(browser, ".listing bdi.name")) == 3
    search.send_keys("?")
    assert listed(browser) == []
    assert len(visible(browser, ".listing .empty")) == 2
    search.clear()
    search.send_keys("page0")
    press(browser, "Hub")
    assert sorted(listed(browser)) == ARTICLES[:10]
    assert listed(browser)[0] == ARTICLES[6]  # of these it links to the most


def test_names_and_titles_stay_text(browser, visit):
    visit("hostile")
    assert set(HOSTILE[:4]) | {HOSTILE[6]} <= set(visible(browser, ".listing .name"))
    assert set(visible(browser, ".title")) == {"</a><h1 id='injected'>x</h1>"}
    assert set(visible(browser, "main a", "href")) == {HOME}
    assert set(find(browser, "document.title")) == set(HOSTILE[:3])
    assert browser.find_elements(By.CSS_SELECTOR, "main script, img, #injected") == []
    assert "ran" not in browser.title


@pytest.mark.parametrize("width", [1280, 360])
def test_choosing_a_disc_shows_its_pages_hosts_and_cores(browser, visit, width):
    visit("plain", width)
    assert (chosen(browser), visible(browser, ".inside .cores li")) == (0, ["It has none."])
    (disc,) = [each for each in browser.find_elements(By.CSS_SELECTOR, ".disc") if "center" in each.text]
    disc.click()
    ranks = nx.pagerank(NETWORK, tol=1e-14, max_iter=1000)
    best = visible(browser, ".inside .best a", "href")
    assert (set(best), best[0]) == ({*CENTERS, *FANS}, max(CENTERS, key=ranks.get))
    assert visible(browser, ".inside .hosts bdi")[0] == "center0.example"
    assert visible(browser, ".inside .cores bdi")[0].startswith("center")

    share = sum(ranks[name] for name in best)
    for label, expected in (("By pages", 6 / 27), ("By PageRank", share)):
        press(browser, label)
        areas = [size**2 for size in visible(browser, ".disc", "offsetWidth")]
        assert areas[chosen(browser)] / sum(areas) == pytest.approx(expected, rel=0.05)


def test_the_map_works_by_keyboard(browser, visit):
    visit("plain")
    menu = browser.find_element(By.CSS_SELECTOR, ".atlas select")
    reached, count = set(), len(Select(menu).options)
    for key in (Keys.LEFT, Keys.RIGHT, Keys.UP, Keys.DOWN):
        for start in range(count):
            Select(menu).select_by_index(start)
            menu.send_keys(Keys.TAB * 3)  # past the two buttons, to the chosen disc
            browser.switch_to.active_element.send_keys(key)
            assert browser.switch_to.active_element.get_attribute("title").startswith(f"{chosen(browser)}:")
            reached |= {chosen(browser)} - {start}
    assert reached == set(range(count))


def test_any_page_is_found_with_its_ranks_and_its_community(browser, visit):
    visit("plain")
    ranks = nx.pagerank(NETWORK, tol=1e-14, max_iter=1000)
    assert find(browser, "nowhere") == []
    assert find(browser, "BIG.example")[0] == HOME
    assert find(browser, CENTERS[0]) == [CENTERS[0]]
    position = sum(rank > ranks[CENTERS[0]] for rank in ranks.values()) + 1
    assert visible(browser, ".matches dd")[0] == f"position {position} of 27, score {ranks[CENTERS[0]]:.4g}"
    browser.find_element(By.CSS_SELECTOR, ".matches button").click()
    assert CENTERS[0] in visible(browser, ".inside .best a", "href")


def test_the_report_of_a_larger_graph_holds_the_top_pages_with_their_true_positions(
    browser, visit, spark, run, monkeypatch
):
    monkeypatch.setattr(page_index, "ALL_PAGES_UP_TO", 26)
    monkeypatch.setattr(page_index, "PAGES_OF_A_LARGER_GRAPH", 4)
    browser.get(Path(report(spark, run)).as_uri())
    lead = " ".join(visible(browser, "#find .lead")[0].split())
    assert "the top 4 of the 27 pages, by PageRank. For any other, run webcomm show OUT --name NAME" in lead
    ranks = nx.pagerank(NETWORK, tol=1e-14, max_iter=1000)
    names = find(browser, "example")
    assert names == sorted(ranks, key=ranks.get, reverse=True)[:4]
    hubs = list(pd.read_parquet(run / "hits").sort_values(["hub", "id"], ascending=[False, True])["name"])
    positions = [int(text.split()[1]) for text in visible(browser, ".matches dd:nth-of-type(3)")]
    assert positions == [hubs.index(name) + 1 for name in names]
