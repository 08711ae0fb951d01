"""The dashboard in a real browser, served by the real command."""

import pytest
from selenium.common.exceptions import WebDriverException
from selenium.webdriver import ActionChains
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

from tests import browser as browsers
from tests.harness import command, made_up, store_runs
from tests.served import served


@pytest.fixture(scope="module")
def browser():
    if not browsers.programs():
        pytest.skip("no browser: put chromium and chromedriver on the path")
    with browsers.chromium() as opened:
        yield opened


def text_of(browser):
    return browser.execute_script("return document.body.innerText")


def wait_for(browser, words):
    waiting = WebDriverWait(browser, 120, ignored_exceptions=[WebDriverException])
    waiting.until(lambda _: words in text_of(browser), f"{words!r} did not appear")


def click(browser, selector, then, by=By.LINK_TEXT):
    """Click, and again if a refresh replaced the link just then."""
    waiting = WebDriverWait(browser, 60, ignored_exceptions=[WebDriverException])
    waiting.until(lambda _: browser.find_element(by, selector).click() or True)
    wait_for(browser, then)
    page, window = browser.execute_script(
        "e = document.documentElement; return [e.scrollWidth, e.clientWidth]"
    )
    assert page <= window, f"{browser.current_url} scrolls sideways"


def test_from_the_line_to_a_lot_a_measurement_and_a_board(browser, tmp_path):
    flags = ("--product", "lm3630a", "--lot", "L1", "--db", tmp_path / "r.db")
    assert command("sim", "fill", "--boards", 6, *flags).returncode == 0
    assert command("run", "--sim", "--serial", "BAD", "--sim-set", "led1.open=1", *flags).returncode == 1
    browser.get_log("browser")
    with served("--db", tmp_path / "r.db") as server:
        for size in (browsers.LAPTOP, browsers.PHONE):
            browsers.resize(browser, *size)
            browser.get(server.url)
            click(browser, "Line", "FAIL BAD")
            click(browser, "L1", "The lot L1 (simulated) may NOT ship")
            click(browser, "led1.continuity", "A point leads to its board")
            click(browser, "station", "station sim")
            assert "lot=L1" in browser.current_url
            click(browser, "circle.signal", "LED1 open: check ball D3", By.CSS_SELECTOR)
            assert browser.title == "Board BAD"
            ActionChains(browser).send_keys("L1-0001\n").perform()  # as a scanner does, with no click first
            wait_for(browser, "L1-0001 (simulated) may ship")
            click(browser, "Certificate", "Test and calibration certificate")
        browser.get(f"{server.url}/lots/L1")
        click(browser, ".filters summary", "baseline-lot", By.CSS_SELECTOR)
        browser.find_element(By.NAME, "station").send_keys("sim\n")
        wait_for(browser, "lot L1, station sim")
        assert browser.current_url == f"{server.url}/lots?lot=L1&station=sim"
    assert browser.get_log("browser") == []  # nothing was blocked, missing or wrong


def test_the_line_keeps_itself_up_to_date_and_says_when_it_cannot(browser, tmp_path):
    db = tmp_path / "r.db"
    browsers.resize(browser, *browsers.LAPTOP)
    with served("--db", db) as server:
        browser.get(server.url)
        wait_for(browser, "there is no database")
        store_runs(db, [made_up("FIRST", simulated=True)])
        wait_for(browser, "PASS FIRST")
        browser.execute_script("window.sameDocument = true")
        ActionChains(browser).send_keys("half a seri").perform()
        assert command("run", "--sim", "--product", "lm3630a", "--serial", "NEXT", "--db", db).returncode == 0
        wait_for(browser, "PASS NEXT")
    wait_for(browser, "This page is out of date")
    with served("--db", db, port=server.url.rpartition(":")[2]):
        WebDriverWait(browser, 120).until(lambda _: "out of date" not in text_of(browser))
    assert browser.execute_script("return window.sameDocument")
    assert browser.find_element(By.NAME, "serial").get_property("value") == "half a seri"
    browser.get("about:blank")
