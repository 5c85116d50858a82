"""`python -m tools.screenshot_explorer` takes docs/images/explorer.png, in real JupyterLab and Chromium."""

import argparse
import tempfile
from pathlib import Path

from tests.support.lab import open_notebook, run_all

CELL = 'import matchkit as mk\nmk.explore(mk.datasets.lalonde("psid"))'


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", nargs="?", default=Path(__file__).parents[1] / "docs" / "images" / "explorer.png")
    parser.add_argument("--theme", choices=["Light", "Dark"], default="Light")
    parser.add_argument("--width", type=int, default=1120, help="of the window, in pixels")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, open_notebook(Path(folder), [CELL], given.theme) as page:
        page.set_viewport_size({"width": given.width, "height": 2400})
        page.evaluate("window.jupyterapp.shell.collapseLeft()")
        run_all(page)
        page.get_by_role("button", name="1:1 within 0.2 SD").click()
        page.get_by_role("button", name="Match with replacement").wait_for()
        page.mouse.move(0, 0)
        page.wait_for_timeout(1_000)
        box, margin = page.locator(".mk-explorer").bounding_box(), 6
        edges = {"x": -margin, "y": 0, "width": 2 * margin, "height": 0}
        page.screenshot(path=given.path, clip={name: box[name] + more for name, more in edges.items()})


if __name__ == "__main__":
    main()
