"""Draws timeline.png: the timeline of the podcast sample's report.

    python docs/make_timeline_picture.py

Needs the `dev` extra, and Chromium.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

DOCS = Path(__file__).parent

with tempfile.TemporaryDirectory() as out, sync_playwright() as driver:
    take = DOCS.parent / "sample_audio/podcast"
    command = [sys.executable, "-m", "bsscli", "debleed", str(take), "--report", "-q", "-o", out]
    subprocess.run(command, check=True)
    browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
    page = browser.new_page(viewport={"width": 900, "height": 600})
    page.goto(Path(out, "podcast/report.html").as_uri())
    page.locator("#timeline").screenshot(path=DOCS / "timeline.png")
