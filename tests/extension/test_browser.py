import pytest
from playwright.sync_api import expect
from support.lab import open_notebook, run_all
from support.tables import IMAGE, MATHS, NINE


@pytest.mark.needs("browser")
def test_jupyterlab(tmp_path):
    expect.set_options(timeout=90_000)
    covariates = " ".join([f"`{MATHS}`", *NINE[1:]])
    cells = [
        "import matchkit as mk\n%load_ext matchkit\n"
        f"data = mk.datasets.lalonde().rename(columns={{'age': {MATHS!r}, 're78': {IMAGE!r}}})",
        f"%%nnmatch data --balance --explore\nnnmatch `{IMAGE}` treat {covariates}, tc(att)",
    ]
    with open_notebook(tmp_path, cells) as page:
        alerts = []
        page.on("dialog", lambda dialog: alerts.append(dialog.dismiss()))
        run_all(page)
        explorer = page.locator(".mk-explorer")
        estimate = explorer.locator(".mk-estimate")
        expect(estimate).to_contain_text("SATT 1.22")
        for value in "234":
            explorer.locator(".noUi-handle").press("ArrowRight")
            expect(explorer.locator(".widget-readout")).to_have_text(value)
        expect(estimate).to_contain_text("SATT 1.99")

        summary, balance = (page.locator(".jp-RenderedHTML .matchkit").nth(position) for position in (0, 1))
        for place, text in ((summary, IMAGE), (summary, MATHS), (balance, MATHS), (explorer, IMAGE)):
            expect(place).to_contain_text(text)
        explorer.locator(".lm-TabBar-tab", has_text="Units").click()
        expect(explorer.locator(".matchkit:visible td", has_text=MATHS)).to_have_count(1)
        explorer.locator(".lm-TabBar-tab", has_text="Code").click()
        explorer.get_by_role("button", name="Copy").last.click()
        expect(explorer.get_by_role("button", name="Copied")).to_be_visible()
        assert "m(4)" in page.evaluate("navigator.clipboard.readText()")
        assert not alerts and page.locator("mjx-container, img[src=x]").count() == 0
