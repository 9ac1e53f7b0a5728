"""The page in headless Chromium."""

import json
import os
import shutil
from pathlib import Path

import networkx as nx
import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By

from tests.report.support import ARTICLES, CENTERS, HOME, HOSTILE, LINKS, store_hostile_run, store_run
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
    runs = {"plain": store_run, "hostile": store_hostile_run}
    return {
        name: Path(report(spark, store(tmp_path_factory.mktemp(name)))).as_uri()
        for name, store in runs.items()
    }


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
    assert browser.find_elements(By.CSS_SELECTOR, "main script, img, #injected") == []
    assert "ran" not in browser.title
