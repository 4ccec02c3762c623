"""A real browser, from the system's own Chromium and its driver. Nothing is downloaded."""

import shutil

from selenium import webdriver

_NAMES = "chromium", "chromium-browser", "google-chrome"


def missing():
    """Why no browser can be started, or None."""
    if not (any(map(shutil.which, _NAMES)) and shutil.which("chromedriver")):
        return "no browser: install Chromium and chromedriver (Debian: chromium, chromium-driver)"
    return None


def start_browser(width=1600, height=900):
    """A headless Chromium that keeps its console's log."""
    options = webdriver.ChromeOptions()
    options.binary_location = next(filter(None, map(shutil.which, _NAMES)))
    for flag in (
        "--headless=new",
        "--no-sandbox",  # It refuses to run as root otherwise, and it opens only our own page.
        "--disable-dev-shm-usage",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-gpu",
        "--no-proxy-server",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    ):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    browser = webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))
    resize(browser, width, height)
    return browser


def resize(browser, width, height):
    """Set the page's own size, which may be less than any window's."""
    size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
