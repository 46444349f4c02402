"""The report as a user meets it: opened from disk, in a real browser."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
from podcast import debleed, read, write_podcast
from scipy.signal import resample_poly
from takes import RATE, finish, read_run, separate, short_scene, start, write_take

from bsscli.progress import ignore_progress
from bsscli.recording import ArrayRecording
from bsscli.report.writing import write_report

playwright = pytest.importorskip("playwright.sync_api")
CHROMIUM = shutil.which("chromium")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="needs chromium on PATH")

OFFLINE = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]
PLAYERS = "[...document.querySelectorAll('audio')]"
SCENE = short_scene()


@pytest.fixture(scope="module")
def browser():
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=CHROMIUM, args=OFFLINE)


@pytest.fixture
def visit(browser, tmp_path, monkeypatch):
    """Moves a result, opens its report, and in the end checks that it kept quiet and to itself."""
    monkeypatch.chdir(tmp_path)
    page, complaints, requests = browser.new_page(), [], []
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(error))
    page.on("request", lambda request: requests.append(request.url))
    moved = tmp_path / "moved #1"

    def open_report(folder="out/mix"):
        Path(folder).rename(moved)
        page.goto((moved / "report.html").as_uri())
        page.wait_for_function(f"{PLAYERS}.every(player => player.readyState || player.error)")
        return page

    yield open_report
    page.close()
    assert complaints == []
    assert requests
    assert [url for url in requests if not url.startswith((moved.as_uri(), "data:"))] == []


def each_player(page, field):
    return page.evaluate(f"{PLAYERS}.map(player => player.{field})")


def wait_until_only_playing(page, index, beyond=0):
    page.wait_for_function(
        f"{PLAYERS}.every((p, n) => n === {index} ? p.currentTime > {beyond} : p.paused)"
    )


def assert_all_play(page, count=3):
    assert each_player(page, "duration") == pytest.approx([3] * count, abs=0.05)  # a coded frame
    for index in range(count):
        page.locator("img").nth(index).click(position={"x": 1, "y": 50})
        wait_until_only_playing(page, index, beyond=0.05)
    assert each_player(page, "error") == [None] * count
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 100)")


@pytest.mark.parametrize("flags", ["", "--format flac", "--images --depth 16"])
def test_every_track_plays_after_the_folder_has_moved(visit, flags):
    separate(write_take("mix.wav"), "--report", *flags.split())
    assert_all_play(visit())


@pytest.mark.parametrize(
    ("name", "subtype", "rate"), [("mix.aiff", "PCM_24", 2000), ("mix.w64", "DOUBLE", 384_000)]
)
def test_containers_and_rates_that_browsers_refuse_play_too(visit, name, subtype, rate):
    write_take(name, resample_poly(SCENE.mixture, rate, RATE), subtype=subtype, rate=rate)
    separate(name, "--report", "--window", "64ms", "--iterations", 2)
    assert_all_play(visit())


def test_a_piped_mixture_plays(visit):
    with write_take("mix.wav").open("rb") as file:
        assert finish(start("-", "--report", stdin=file)).returncode == 0
    assert_all_play(visit("out/stdin"))


def test_a_stack_plays(visit):
    files = [write_take(f"{name}.wav", SCENE.mixture[:, n]) for n, name in enumerate("ab")]
    separate(*files, "--stack", "--report")
    page = visit("out/a")
    assert page.inner_text("h1") == "a.wav and 1 more"
    assert_all_play(page)


@pytest.mark.parametrize("by", ["key", "player"])
def test_switching_keeps_the_position(visit, by):
    separate(write_take("mix.wav", np.tile(SCENE.mixture, (20, 1))), "--report", "--iterations", 1)
    page = visit()
    page.locator("img").first.click()  # in the middle of the minute
    wait_until_only_playing(page, 0, beyond=30)
    for leaving, index in [(0, 2), (2, 1), (1, 0)]:
        if by == "key":
            page.keyboard.press(str(index))
        else:
            page.locator("audio").nth(index).click(position={"x": 24, "y": 16})
        wait_until_only_playing(page, index)
        times = each_player(page, "currentTime")
        assert 30 < times[leaving] < times[index] + 0.1 < 50
    page.keyboard.press("Space")
    page.wait_for_function(f"{PLAYERS}.every(player => player.paused)")


def test_the_page_shows_the_record_and_names_stay_text(visit):
    name = "<img src=x onerror=console.log(1)>\"'&amp;$title\u202e\udce9"
    shown = name.encode("ascii", "backslashreplace").decode()
    for source in range(2):
        write_take(f"refs/{source}{name}.wav", SCENE.references[:, source])
    mixture = write_take(f"{name}.wav")
    mixture.write_bytes(mixture.read_bytes()[:-8])
    separate(mixture, "--ref", "refs", "--report", "--preset", "auto")
    record = read_run(f"out/{name}")
    page = visit(f"out/{name}")
    assert page.inner_text("h1") == f"{shown}.wav"
    assert page.locator("img").count() == 3
    assert "cut short" in page.inner_text("#notices")
    assert f"0{shown}.wav" in page.inner_text("#scores tbody")
    assert f"{record['scores']['mean']['sdr']:.2f}" in page.inner_text("#scores tfoot")
    assert f"{record['crosstalk']:.3f}" in page.inner_text("header")
    assert "algo\nauxiva" in page.inner_text("#settings")
    assert page.locator("#stages polyline").count() == len(record["stages"])
    page.set_viewport_size({"width": 360, "height": 640})
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_changes_of_the_filters_are_marked_at_their_times(visit):
    separate(write_take("mix.wav"))
    record, folder = read_run("out/mix"), Path("out/mix")
    record["settings"]["changes"] = [
        {"kind": "jump", "start": 0.75, "end": 0.75},
        {"kind": "glide", "start": 1.5, "end": 2.7},
    ]
    write_report(folder, record, ArrayRecording(SCENE.mixture, RATE), 0, ignore_progress)
    page = visit()
    assert "changed at 0.75 s" in page.inner_text("#changes")
    assert "movement from 1.5 s to 2.7 s" in page.inner_text("#changes")
    for track in page.locator(".track").all():
        image, jump, glide = (track.locator(s).bounding_box() for s in ("img", ".jump", ".glide"))
        edges = np.array([jump["x"], glide["x"], glide["x"] + glide["width"]])
        assert (edges - image["x"]) / image["width"] == pytest.approx([0.25, 0.5, 0.9], abs=0.01)


def test_a_jump_in_a_debleeded_take_is_marked_on_every_version(visit):
    write_podcast()
    host = read("host.wav")
    write_take("host.wav", host * np.where(np.arange(len(host)) < 88_000, 0.3, 1), rate=16_000)
    debleed("host.wav", "guest.wav", "--report")
    page = visit("cleaned/host")
    assert page.locator(".track").count() == 6
    for track in page.locator(".track").all():
        image, jump = (track.locator(s).bounding_box() for s in ("img", ".jump"))
        assert (jump["x"] - image["x"]) / image["width"] == pytest.approx(0.5, abs=0.1)


def test_a_debleeded_take_switches_versions_and_tracks_at_the_same_moment(visit):
    write_podcast()
    write_take("<i>late.wav", read("guest.wav")[32_000:], rate=16_000)  # starts 2 s later
    write_take("unused.wav", np.zeros(176_000), rate=16_000)
    assert debleed("host.wav", "<i>late.wav", "unused.wav", "--report").exit_code == 0
    tracks = read_run("cleaned/host")["tracks"]
    page = visit("cleaned/host")
    host, late, unused = page.locator("article header").all_inner_texts()
    assert f"{tracks[0]['bleed_lost']:.1f} dB less bleed" in host
    assert all(words in late for words in ("<i>late.wav", "s after host.wav", "ppm"))
    assert "silent" in unused
    assert each_player(page, "duration") == pytest.approx([11] * 3 + [9] * 3 + [11], abs=0.1)

    page.evaluate(f"{PLAYERS}.forEach(player => player.playbackRate = 0.1)")  # none may run out
    page.locator("img").first.click()  # in the middle
    wait_until_only_playing(page, 0, beyond=5.4)
    starts, leaving = [0, 0, 0, 2, 2, 2, 0], 0
    for key, index in [("a", 1), ("R", 2), ("2", 5), ("b", 3), ("3", 6), ("1", 0)]:
        page.keyboard.press(key)
        wait_until_only_playing(page, index)
        moments = np.add(each_player(page, "currentTime"), starts)
        assert moments[index] == pytest.approx(moments[leaving], abs=0.5)
        assert moments[index] > 5.4
        leaving = index
    page.set_viewport_size({"width": 360, "height": 640})
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_the_timeline_has_a_lane_for_each_talker_and_plays_from_a_click(visit):
    write_podcast("in")
    host, rate = soundfile.read("in/host.wav")
    host[5 * rate : 6 * rate] = np.random.default_rng(0).uniform(-0.7, 0.7, rate)
    soundfile.write("in/host.wav", host, rate)
    assert debleed("in", "--report", "-o", "out").exit_code == 0
    page = visit("out/in")
    assert page.locator("#timeline h3").all_inner_texts() == ["guest", "host", "Notices"]
    lane, seconds = page.locator(".lane").nth(1), len(host) / rate
    assert lane.locator("i").count()
    lane.click(position={"x": 0.75 * lane.bounding_box()["width"], "y": 5})
    wait_until_only_playing(page, 4, beyond=0.74 * seconds)  # the host, after cleaning
    page.locator(".mark").click()
    assert "crackle" in page.locator(".mark").get_attribute("title")
    assert each_player(page, "currentTime")[4] == pytest.approx(5.4, abs=0.6)
