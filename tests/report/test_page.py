import io
import math
import re
from dataclasses import replace

import numpy as np
import PIL.Image
import pytest

from elastica_cli.arrays.layout import Layout
from elastica_cli.engine.describe import describe_noise
from elastica_cli.engine.plan import make_plan
from elastica_cli.files.image import raster
from elastica_cli.report import page as page_module
from elastica_cli.report.page import Entry, write_report
from elastica_cli.report.preview import make_preview
from elastica_cli.settings import Settings

BEFORE = np.random.default_rng(0).integers(0, 256, (300, 300, 3), np.uint8)
AFTER = BEFORE // 2
PREVIEW = make_preview(raster(BEFORE), raster(AFTER), 1, 1)
PHONE = {"viewport": {"width": 360, "height": 740}, "is_mobile": True, "has_touch": True}


def entry(name, preview=PREVIEW, **row):
    return Entry(
        {"input": name, "status": "ok", "width": 300, "height": 300} | row, preview=preview
    )


def names(page):
    return page.locator("#files tbody th").all_inner_texts()


def on_screen(page, selector):
    shot = page.locator(selector).first.screenshot()
    return np.asarray(PIL.Image.open(io.BytesIO(shot)).convert("RGB"))


def test_a_failed_write_leaves_the_old_report(tmp_path):
    path = tmp_path / "report.html"
    path.write_text("old")

    with pytest.raises(TypeError):
        write_report(path, [entry("a.png", sigma=object())], "elastica")

    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_the_slider_shows_before_and_after_pixel_for_pixel(open_report):
    page = open_report([entry("a.png")])
    stage, image = (page.locator(f"#crop {part}").first for part in (".stage", "img"))
    # These rows lie clear of the labels and of the divider's handle.
    rows = slice(40, 250)

    def shows(columns, expected):
        shot = on_screen(page, "#crop img")
        return any(
            np.array_equal(shot[y:, x:][rows, columns], expected[rows, columns])
            for y, x in np.ndindex(2, 2)  # A screenshot rounds its edges outwards.
        )

    assert image.bounding_box()["width"] == 300
    assert shows(slice(0, 140), BEFORE) and shows(slice(160, 300), AFTER)
    stage.click(position={"x": 5, "y": 100})
    assert shows(slice(0, 300), AFTER)
    page.keyboard.press("End")
    assert shows(slice(0, 300), BEFORE)
    assert page.locator("#overview input").input_value() == "100"
    page.keyboard.press("b")
    assert page.locator("#crop input").input_value() == "0"
    page.get_by_role("button", name="4:1").click()
    assert image.bounding_box()["width"] == 1200


def test_numbers_and_curves_are_shown(open_report):
    trace = [
        {"iteration": i, "energy": 100 / i, "residual": 0.0, "normal_norm": None, "psnr": 20.0 + i}
        for i in range(1, 6)
    ]
    noise = [{"channel": "grey", "sigma": np.float64(12.34), "gain": 0.5, "correlation": -0.25}]
    scored = entry(
        "a.png", psnr_noisy=20.0, psnr=28.5, ssim=0.91234, nmse=math.nan, converged=False
    )
    page = open_report([replace(scored, trace=trace, noise=noise), entry("b.png", psnr=math.inf)])

    assert page.locator("#scores dd").all_inner_texts() == [
        "20.00 dB",
        "28.50 dB",
        "+8.50 dB",
        "0.9123",
    ]
    assert page.locator("#noise td").all_inner_texts() == ["12.3", "0.500", "−0.25"]
    assert page.locator("#solver dd").all_inner_texts() == ["no"]
    assert page.locator("#curves b").all_inner_texts() == ["20.00", "0", "25.00"]
    page.keyboard.press("j")
    assert page.locator("#scores dd").all_inner_texts() == ["∞ dB"]
    assert page.locator("#curves").is_hidden() and page.locator("#noise").is_hidden()


def test_the_table_sorts_and_filters(open_report):
    scores = {"a10": 9.0, "a2": math.inf, "b": None, "a1": 30.0}
    page = open_report(
        [entry(n, psnr=v, status="ok" if v else "failed") for n, v in scores.items()]
    )
    by_psnr = page.get_by_role("button", name="PSNR", exact=True)

    by_psnr.click()
    assert names(page) == ["a10", "a1", "a2", "b"]
    by_psnr.click()
    assert names(page) == ["a2", "a1", "a10", "b"]
    assert page.inner_text("[aria-sort=descending]") == "PSNR"
    page.get_by_role("button", name="File", exact=True).click()
    assert names(page) == ["a1", "a2", "a10", "b"]
    for typed, expected in (("A1", ["a1", "a10"]), ("failed", ["b"]), ("nothing", [])):
        page.fill("#filter", typed)
        assert names(page) == expected


def test_names_stay_text(open_report):
    hostile = ["</script><img src=x onerror=alert(1)>", "<!--<script>", "$script &amp; 'ü\" 猫"]
    entries = [entry(name, None, status="failed", message=name, output=name) for name in hostile]
    page = open_report([*entries, entry("a\udcff\u202egnp.\n", None)], command=hostile[0])

    assert names(page) == [*hostile, r"a\udcff\u202egnp.\u000a"]
    assert page.locator("#failures li").all_inner_texts() == [f"{n} {n}" for n in hostile]
    assert page.inner_text("#command") == hostile[0]
    page.locator("#files tbody tr").first.click()
    assert page.inner_text("#name") == page.inner_text("#message") == hostile[0]
    assert page.locator("#pictures").is_hidden()


def test_a_thousand_files_by_keyboard_alone(open_report):
    small = make_preview(raster(BEFORE), raster(AFTER), 1, 1000)
    page = open_report([entry(f"{i}.png", small, sigma=float(i)) for i in range(1000)])

    def after(*keys):
        for key in keys:
            page.keyboard.press(key)
        return page.inner_text("#name")

    assert after("j", "j", "k") == "1.png"
    assert after("/", "j", "Backspace") == "0.png"
    assert after(*["Tab"] * 4, "Enter", "Enter") == "999.png"
    assert after("Tab", "ArrowDown") == "998.png"
    assert after("End") == "0.png"
    assert page.inner_text("#count") == "751–1,000 of 1,000"
    assert page.inner_text(":focus") == "0.png"
    assert after("Tab", "Enter") == "1.png"
    assert page.locator("img").count() < 50


def test_a_phone_needs_no_sideways_scrolling(open_report):
    long = "folder_" * 40
    entries = [
        entry(long, output=long, sigma=3.0),
        entry(long, None, status="failed", message=long),
    ]
    page = open_report(entries, command=long, **PHONE)

    assert page.evaluate("document.documentElement.scrollWidth") == 360
    stage = page.locator("#crop .stage")
    stage.tap(position={"x": stage.bounding_box()["width"] / 4, "y": 150})
    assert page.locator("#crop input").input_value() == "25"


def test_pictures_past_the_budget_are_left_out_and_the_page_says_so(open_report, monkeypatch):
    monkeypatch.setattr(page_module, "MOST_PICTURE_BYTES", PREVIEW.nbytes)
    page = open_report([entry("a.png"), entry("b.png")])

    assert page.locator("#pictures").is_visible()
    page.keyboard.press("j")
    assert page.locator("#pictures").is_hidden()
    assert "no room" in page.inner_text("#message")


def test_a_run_without_files(open_report):
    assert open_report([]).inner_text("#summary") == "No files"


def test_warnings_shapes_and_what_was_left_out_are_shown(open_report):
    entries = [entry("a", shape="T 3 × Y 300 × X 300"), entry("b", message="a caveat")]
    entries.append(entry("c", None, status="failed", message="a cause"))
    page = open_report(entries, left_out=[("passed over 2", ["<b>.heic", "d.heic"], "convert")])

    assert "T 3 × Y 300 × X 300" in page.locator("#files tbody tr").first.inner_text()
    assert "T 3 × Y 300 × X 300" in page.inner_text("#subtitle")
    assert page.inner_text("#summary .warning") == "1 with warnings"
    assert page.locator("#left-out bdi").all_inner_texts() == ["<b>.heic", "d.heic"]
    assert page.locator("#files tr:has(.warning) th").all_inner_texts() == ["b"]
    page.fill("#filter", "warning")
    assert names(page) == ["b"]


def test_the_noise_and_the_three_efforts_are_shown(open_report):
    efforts = dict.fromkeys(("fast", "good", "best"), PREVIEW.crop[1])
    noisy = np.random.default_rng(0).poisson(np.tile(np.linspace(5, 200, 256), (256, 1)))
    noise = list(describe_noise(make_plan(noisy, Layout("YX"), Settings())))
    page = open_report([replace(entry("a.png", replace(PREVIEW, efforts=efforts)), noise=noise)])
    assert page.locator("#efforts figcaption").all_inner_texts() == [
        "Before",
        *(f"--effort {e}" for e in efforts),
    ]
    assert "brightness" in page.locator("#model").inner_text()
    assert page.locator("#model svg").count() >= 2


def test_unchanged_files_are_told_from_denoised_ones(open_report):
    preview = replace(PREVIEW, window=(0, 80), window_origin="file", unit="<HU>")
    denoised = entry("b", preview, unchanged=False, sigma_in_units="12 (6 <HU>)")
    page = open_report([entry("a", unchanged=True), denoised])

    assert page.locator("#summary .status").all_inner_texts() == ["1 denoised", "1 unchanged"]
    assert "noise σ 12 (6 <HU>)" in page.inner_text("#subtitle")
    assert re.search(r"the file's window, 0 to 80\S* <HU>", page.inner_text("#overview"))
    page.fill("#filter", "unchanged")
    assert names(page) == ["a"] and "unchanged" in page.inner_text("#message")
