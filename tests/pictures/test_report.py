"""The report, as data and in a browser without a network."""

import json
import re
import shutil
import sys
import warnings

import control
import numpy as np
import pytest
from playwright.sync_api import sync_playwright
from scipy import signal
from sklearn.exceptions import NotFittedError

import baltrunc
from baltrunc import BalancedTruncation, datasets, save, save_report
from baltrunc._cli import main
from tests.builders import OPTIONS, beam, lqg
from tests.helpers import assert_same_response, is_stable, linf, random_system, response, with_poles
from tests.marks import needs_program

HOSTILE = '</script><img src=x onerror="hit=1"><b>$title &amp;'

pytestmark = pytest.mark.usefixtures("folder")


@pytest.fixture
def opened(folder):
    """A function that opens page.html. Any request or error of the script fails the test."""
    mishaps = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))

        def open_page(width=1200, **options):
            page = browser.new_page(
                offline=True, viewport={"width": width, "height": 800}, **options
            )
            page.on("pageerror", lambda error: mishaps.append(error))
            page.on("request", lambda to: to.url.startswith("file:") or mishaps.append(to.url))
            page.goto((folder / "page.html").as_uri())
            return page

        yield open_page
        browser.close()
    assert not mishaps


def data_of(folder):
    text = (folder / "page.html").read_text("utf-8")
    return json.loads(re.search('<script id="data"[^>]*>(.*?)</script>', text)[1])


def trace(page, figure, index):
    return page.evaluate(
        f"(({{x, y}}) => [x, y])(document.getElementById('{figure}').data[{index}])"
    )


@needs_program("chromium")
def test_the_slider_moves_the_curves_and_the_figures(opened):
    system = random_system(16)
    bt = BalancedTruncation(4).fit(system)
    save_report("page.html", bt)
    page = opened()
    page.select_option("#channel", label="u[1] → y[2]")
    drawings = set()
    for order in (4, 5, 6):
        small = bt.reduce(order)
        assert page.inner_text("#order") == str(order)
        assert float(page.inner_text("#bound")) == pytest.approx(bt.error_bounds_[order], 0.01)
        assert f"BalancedTruncation(order={order})" in page.inner_text("#python")
        worst = max(linf((system - small)[at]) / linf(system[at]) for at in np.ndindex(3, 2))
        assert float(page.inner_text("#worst")[:-1]) == pytest.approx(100 * worst, 0.1)
        for figure, model in (("response", small), ("error", system - small)):
            frequencies, gains = trace(page, figure, 1)
            exact = abs(response(model, np.array(frequencies))[:, 2, 1])
            np.testing.assert_allclose(gains, exact, 2e-3)
        assert len(trace(page, "values", 1)[0]) == order
        assert len(trace(page, "poles", 1)[0]) == np.count_nonzero(small.poles().imag >= 0)
        drawings.add(page.locator("#error .js-line").nth(1).get_attribute("d"))
        page.press("#stop", "ArrowRight")
    assert len(drawings) == 3
    page.check("#hertz")
    np.testing.assert_allclose(trace(page, "error", 1)[0], np.array(frequencies) / (2 * np.pi))


@needs_program("chromium")
def test_names_stay_text_and_fit_a_narrow_window(opened):
    system = control.ss(random_system(6, 1, 1), inputs=[HOSTILE], name=HOSTILE)
    with pytest.warns(baltrunc.OrderWarning) as caught:
        bt = BalancedTruncation(9).fit(system)
    save_report("page.html", bt)
    page = opened(width=380)
    assert page.inner_text("h1") == page.title() == HOSTILE
    assert page.inner_text("#worst-channel").startswith(HOSTILE)
    assert page.evaluate("window.hit") is None
    assert not page.locator("img").count()
    assert str(caught[0].message) in page.inner_text("#messages")
    assert page.evaluate("document.documentElement.scrollWidth") <= 380


def axis(page, figure, name="xaxis"):
    return page.evaluate(f"document.getElementById('{figure}').layout.{name}.range")


def drag(page, figure):
    page.locator(f"#{figure}").scroll_into_view_if_needed()
    box = page.locator(f"#{figure} .nsewdrag").bounding_box()
    page.mouse.move(box["x"] + 0.3 * box["width"], box["y"] + 0.3 * box["height"])
    page.mouse.down()
    page.mouse.move(box["x"] + 0.6 * box["width"], box["y"] + 0.7 * box["height"], steps=4)
    page.mouse.up()


@pytest.mark.parametrize("is_large", [False, True])
def test_the_error_is_true_at_every_order(is_large, folder):
    model = datasets.make_plate((16, 4, 2) if is_large else (5, 2, 1))
    bt = BalancedTruncation(8).fit(model)
    save_report("page.html", bt)
    for stop in data_of(folder)["stops"][1::6]:
        error = baltrunc.metrics.hinf_error(model, bt.reduce(stop["order"]))
        assert stop["error"] == pytest.approx(error, rel=0.03 if is_large else 1e-5)
        assert stop["error"] <= float(stop["texts"]["observed"]) <= 1.01 * stop["error"]
        assert ("true" in stop["texts"]["certified"]) != is_large


def test_warnings_belong_to_their_order(folder):
    model = random_system(20, 1, 1)
    estimator = baltrunc.FrequencyLimitedTruncation(band=(1, 2))
    with warnings.catch_warnings(action="ignore"):
        stable = {
            r: is_stable(estimator.set_params(order=r).fit_transform(model)) for r in range(1, 6)
        }
        estimator.set_params(order=min(stable, key=stable.get)).fit(model)
    assert set(stable.values()) == {False, True}
    save_report("page.html", estimator)
    assert "is unstable" not in (folder / "page.html").read_text("utf-8").split("<script")[0]
    for stop in data_of(folder)["stops"][:5]:
        assert ("is unstable" in stop["texts"]["order-warnings"]) != stable[stop["order"]]
        assert (stop["error"] is not None) == stable[stop["order"]]


def test_warnings_from_loading_are_shown(folder):
    np.savez("x.npz", A=-np.diag([1.0, 2, 3]), B=np.ones(3), C=np.ones(3), M=np.eye(3))
    with pytest.warns(baltrunc.LoadWarning):
        model = baltrunc.load("x.npz")
    save_report("page.html", BalancedTruncation(1).fit(model))
    assert "If M is the mass matrix" in (folder / "page.html").read_text("utf-8")


def test_a_percentage_beside_an_integrator_says_what_it_is_of(folder):
    save_report(
        "page.html", BalancedTruncation(3).fit(with_poles(random_system(), np.zeros((1, 1))))
    )
    assert "gain at the same frequency" in data_of(folder)["members"]["0"]["percentOf"]


@needs_program("chromium")
def test_a_filter_in_its_own_units(opened):
    taps = signal.firwin(91, 0.2)
    fir = control.ss(np.eye(90, k=-1), np.eye(90, 1), taps[None, 1:], taps[0], True)
    bt = BalancedTruncation(36).fit(fir)
    save_report("page.html", bt)
    page = opened()
    page.fill("#rate", "48000")
    hertz, decibels = np.array(trace(page, "response", 0), float)
    assert axis(page, "response") == pytest.approx([0, 24000])
    exact = 20 * np.log10(abs(signal.freqz(taps, worN=hertz, fs=48000)[1]))
    np.testing.assert_allclose(decibels[exact > -120], exact[exact > -120], atol=0.02)
    fine = abs(signal.freqz(taps, worN=20_000)[1])
    lobes = 20 * np.log10(fine[signal.find_peaks(fine * (fine < 0.1))[0]][1:])
    shown = decibels[signal.find_peaks(np.where(decibels < -20, decibels, -999))[0]][1:]
    np.testing.assert_allclose(shown, lobes, atol=0.3)
    page.hover("#response .nsewdrag", position={"x": 20, "y": 12})
    assert re.search(r"dB at [\d.]+ Hz", page.text_content("#response .hovertext"))

    assert "leaves out" in page.inner_text("#messages")
    page.fill("#tolerance", "0.02")
    least = BalancedTruncation(max_error=0.02, select="exact").fit(fir).order_
    assert page.inner_text("#order") == str(least)
    page.fill("#tolerance", "1e-30")
    assert 'max_error=1e-30, select="exact"' in page.inner_text("#found")


@needs_program("chromium")
def test_a_band_and_a_window_are_marked_with_their_errors(opened):
    model = datasets.make_rlc_ladder(8, resistance=0.4)[0, 0]
    shape = "document.getElementById('error').layout.shapes[0]"
    fit = baltrunc.FrequencyLimitedTruncation(4, band=(0.5, 0.7), enforce_stability=True).fit(model)
    save_report("page.html", fit)
    page = opened()
    assert [page.evaluate(shape)[end] for end in ("x0", "x1")] == [0.5, 0.7]
    points = 1j * np.linspace(0.5, 0.7, 500)
    error = abs((model - fit.reduce())(points)).max()
    assert float(page.inner_text("#observed")) == pytest.approx(error, 0.011)
    share = 100 * error / abs(model(points)).max()
    assert float(page.inner_text("#channel-error")[:-1]) == pytest.approx(share, 0.06)
    low, high = axis(page, "error", "yaxis")
    assert low < np.log10(error) - 1 < high

    fit = baltrunc.TimeLimitedTruncation(4, interval=(1, 4)).fit(model)
    save_report("page.html", fit)
    page = opened()
    assert [page.evaluate(shape)[end] for end in ("x0", "x1")] == pytest.approx([1, 4], abs=0.01)
    times, errors = np.array(trace(page, "error", 1))
    difference = model - fit.reduce()
    exact = control.initial_response(difference, times, difference.B).outputs
    np.testing.assert_allclose(errors, exact, atol=1e-5 * abs(exact).max())
    is_within = (times >= 1) & (times <= 4)
    energy = np.sqrt((errors[is_within] ** 2).sum() * times[1])
    assert float(page.inner_text("#observed")) == pytest.approx(energy, 0.03)


@needs_program("chromium")
def test_zoom_and_reset(opened):
    save_report("page.html", BalancedTruncation(4).fit(random_system(16) * np.diag([1, 1e4])))
    page = opened()
    titles = page.eval_on_selector_all(".modebar-btn", "all => all.map(each => each.dataset.title)")
    assert {title.split()[0] for title in titles} == {"Download", "Zoom", "Pan", "Reset"}
    page.select_option("#channel", label="u[0] → y[0]")
    page.check("#hertz")
    whole = axis(page, "response"), axis(page, "response", "yaxis")
    for reset in (
        lambda: page.click('#response [data-title="Reset axes"]'),
        lambda: page.dblclick("#response .nsewdrag", force=True),
    ):
        drag(page, "response")
        page.press("#stop", "ArrowRight")
        assert axis(page, "error") == axis(page, "response") != whole[0]
        page.wait_for_timeout(400)  # or the drag would count as the first of two clicks
        reset()
        page.wait_for_function(
            f"document.getElementById('error').layout.xaxis.range[0] == {whole[0][0]}"
        )
        assert (axis(page, "response"), axis(page, "response", "yaxis")) == whole


@needs_program("chromium")
def test_the_page_can_be_passed_on(opened):
    save_report("page.html", BalancedTruncation(4).fit(random_system(16)))
    page = opened(permissions=["clipboard-read"])
    page.get_by_role("slider", name="Order").press("ArrowRight")
    page.select_option("#channel", label="u[1] → y[2]")
    page.check("#decibels")
    page.reload()
    assert page.inner_text("#order") == "5"
    assert page.text_content("#channel-name") == "u[1] → y[2]"
    assert page.is_checked("#decibels")
    page.press("#copy", "Enter")
    assert page.evaluate("navigator.clipboard.readText()") == page.inner_text("#python")
    page.keyboard.press("Tab")
    assert page.evaluate("document.activeElement.id") == "python"

    assert len(re.findall(rb"/Type /Page\b", page.pdf(prefer_css_page_size=True))) == 1
    page.emulate_media(media="print")
    page.wait_for_function("document.getElementById('error').layout.width < 340")
    rights = page.eval_on_selector_all(
        ".main-svg, code", "all => all.map(each => each.getBoundingClientRect().right)"
    )
    body = page.locator("body").bounding_box()
    assert max(rights) <= body["x"] + body["width"] <= body["x"] + 186 / 25.4 * 96 + 1


@needs_program("chromium")
def test_a_swipe_over_a_plot_scrolls_a_phone(opened):
    save_report("page.html", BalancedTruncation(4).fit(random_system(16)))
    page = opened(400, has_touch=True, is_mobile=True)
    page.locator("#response").scroll_into_view_if_needed()
    box = page.locator("#response").bounding_box()
    before = page.evaluate("scrollY"), axis(page, "response")
    session = page.context.new_cdp_session(page)
    for kind, rise in [("Start", 0), *(("Move", 20 * step) for step in range(1, 7)), ("End", None)]:
        points = [] if rise is None else [{"x": 200, "y": box["y"] + 200 - rise}]
        session.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points})
    page.wait_for_function(f"scrollY > {before[0] + 50}", timeout=5000)
    assert axis(page, "response") == before[1]


def fitted(name):
    ladder = datasets.make_rlc_ladder(5, resistance=0.4)
    model, options = {
        "ControllerTruncation": (lqg(ladder), {"plant": ladder}),
        "SecondOrderTruncation": (beam(free=False), {}),
    }.get(name, (ladder, OPTIONS.get(name, {})))
    return getattr(baltrunc, name)(4, **options).fit(model), model, options


@pytest.mark.parametrize(
    "name", [name for name in baltrunc.__all__ if name.endswith(("Truncation", "Approximation"))]
)
def test_each_estimator_shows_a_line_that_gives_its_model(name, folder):
    estimator, model, options = fitted(name)
    save_report("page.html", estimator)
    stop = next(stop for stop in data_of(folder)["stops"] if stop["order"] == 6)
    names = {"baltrunc": baltrunc, "model": model, **options}
    exec(stop["texts"]["python"], names)
    assert names["reduced"](2j) == pytest.approx(estimator.reduce(6)(2j))
    data = data_of(folder)
    tolerance = 1.001 * min(stop["error"] for stop in data["stops"][:6] if stop["error"])
    exec(data["search"], names | {"TOLERANCE": tolerance, "reduced": None}, names)
    least = next(stop for stop in data["stops"] if (stop["error"] or np.inf) <= tolerance)
    assert names["reduced"].nstates == least["order"]


def test_families_and_unstable_discrete_models(folder):
    system = with_poles(random_system(dt=0.1), np.array([[1.2]]))
    save_report("page.html", BalancedTruncation(5).fit([system, 2 * system]))
    assert len(data_of(folder)["channels"]) == 12


def test_a_page_of_many_channels_stays_small(folder):
    save_report("page.html", BalancedTruncation(30).fit(random_system(70, 12, 12)))
    assert (folder / "page.html").stat().st_size < 10_000_000
    assert "worst of 144" in (folder / "page.html").read_text("utf-8")


def test_refusals(folder):
    with pytest.raises(NotFittedError):
        save_report("page.html", BalancedTruncation())
    with pytest.raises(TypeError, match="needs a fitted estimator"):
        save_report("page.html", random_system())
    with pytest.raises(ValueError, match="must end in .html"):
        save_report("page.mat", BalancedTruncation(2).fit(random_system()))
    assert not list(folder.iterdir())


def test_the_command_writes_a_report_beside_the_model(folder):
    save("a<b>.mat", random_system())
    assert main(["reduce", "a<b>.mat", "--order=4", "-o=small.mat", "--report=page.html"]) == 0
    assert "<h1>a&lt;b&gt;.mat</h1>" in (folder / "page.html").read_text("utf-8")
    expected = BalancedTruncation(4).fit_transform(random_system())
    assert_same_response(baltrunc.load("small.mat"), expected)


def test_without_plotly_the_command_says_so_before_it_loads(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "plotly.graph_objects", None)
    assert main(["reduce", "missing.mat", "--order=4", "--report=page.html"]) == 1
    assert 'pip install "baltrunc[report]"' in capsys.readouterr().err
