"""Every example through the whole pipeline, and its report in Chromium with the network off."""

import json
import os
import subprocess

import pytest
from selenium import webdriver

from tests.support import CASES, cli, edited_case, need_tool

MARKUP = '</title><script>document.title="ran"</script><img src=x> */ /* $x^$ {{7*7}} \\'


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    options = webdriver.ChromeOptions()
    options.binary_location = need_tool("chromium")
    quiet = [
        "disable-gpu",
        "disable-quic",
        "no-first-run",
        "disable-background-networking",
        "disable-component-update",
        "disable-sync",
    ]
    as_root = ["no-sandbox"] if os.geteuid() == 0 else []
    for flag in (
        "headless",
        "host-resolver-rules=MAP * ~NOTFOUND",
        f"user-data-dir={tmp_path_factory.mktemp('profile')}",
        *quiet,
        *as_root,
    ):
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(need_tool("chromedriver"))) as driver:
        driver.set_window_size(1200, 900)
        yield driver


def visit(browser, page):
    """Open the page, and check that it asks for nothing and logs nothing."""
    browser.get("about:blank")
    browser.get_log("performance")
    browser.get_log("browser")
    browser.get(page.as_uri())
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    asked = {
        event["params"]["request"]["url"]
        for event in events
        if event["method"] == "Network.requestWillBeSent"
    }
    assert {url for url in asked if not url.startswith(("data:", "chrome:"))} == {page.as_uri()}
    assert browser.get_log("browser") == []


@pytest.mark.parametrize("case", sorted(CASES.glob("*.toml")), ids=lambda path: path.stem)
def test_an_example_is_accepted_and_its_report_loads(case, browser, tmp_path):
    # The tanks' many tests are slow, and their requirements hold in every run.
    result = cli("design", case, "-o", tmp_path, *(("--runs", 10) if case.stem == "three_tank" else ()))
    assert result.exit_code == 0, result.output
    visit(browser, tmp_path / "report.html")
    assert browser.find_element("css selector", ".verdict > strong").text == "Accepted"
    assert len(browser.find_elements("css selector", "figure svg")) >= 2
    assert browser.execute_script("return document.documentElement.scrollWidth <= innerWidth")


def test_names_stay_text_in_html_and_c(browser, tmp_path):
    case = edited_case(tmp_path, "vehicle", '"vehicle"', json.dumps(MARKUP))
    text = case.read_text()
    for name in ("straight", "steering_offset", "lateral_acceleration"):
        text = text.replace(f'"{name}"', json.dumps(MARKUP))
    case.write_text(text)
    assert cli("design", case, "-o", tmp_path / "out", "--runs", 20).exit_code == 0
    visit(browser, tmp_path / "out/report.html")
    assert browser.find_element("tag name", "h1").text == MARKUP
    assert browser.title.startswith(MARKUP)
    assert browser.find_elements("css selector", "script, img") == []
    for side in ("node", "remote"):
        subprocess.run([need_tool("make"), "-s", "-C", tmp_path / "out" / side, "check"], check=True)
