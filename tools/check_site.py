"""Load every page of _docs/ in headless Chromium, and fail on whatever a reader would find broken.

That is maths that does not render, a dead internal link, a missing image or script, and any
request that would leave the site. Such a request is never sent: the browser can resolve no
host but 127.0.0.1.
"""

import argparse
import shutil
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

from playwright.sync_api import Browser, Page, Request, sync_playwright

SITE = Path(__file__).resolve().parents[1] / "_docs"
BROWSERS = ("chromium", "chromium-browser", "google-chrome")
OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]

# The site tells KaTeX to paint a mistake red and carry on, so each formula is parsed again here.
INSPECT = r"""async () => {
    await document.fonts.ready;
    const all = selector => [...document.querySelectorAll(selector)];
    const problems = all(".katex-error").map(e => `maths: ${e.title}`);
    for (const e of all(".katex annotation")) {
        const displayMode = e.closest(".katex-display") !== null;
        try { katex.renderToString(e.textContent, {displayMode}); }
        catch (error) { problems.push(`maths: ${error.message}`); }
    }
    const prose = document.querySelector("main").cloneNode(true);
    for (const e of prose.querySelectorAll("pre, code, style, script, .katex, .katex-error"))
        e.remove();
    for (const [text] of prose.textContent.matchAll(/(\$\$|\\[A-Za-z(\[]).{0,40}/g))
        problems.push(`maths left as text: ${text}`);
    for (const image of document.images) {
        image.loading = "eager";
        await image.decode().catch(() => problems.push(`missing image: ${image.src.slice(0, 80)}`));
    }
    return [problems, all("a[href]").map(a => a.href), all("[id]").map(e => e.id)];
}"""


class Visit(NamedTuple):
    """What one page showed: its faults, the addresses it links to, and its anchors."""

    problems: list[str]
    links: list[str]
    anchors: list[str]


class QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, format: str, *args: object) -> None:
        """Failed requests are reported with the page that made them."""


@contextmanager
def serve(folder: Path) -> Iterator[str]:
    """Serve `folder` on a free loopback port, and yield its address."""
    handler = partial(QuietHandler, directory=str(folder))
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/"
        finally:
            server.shutdown()


def open_tab(browser: Browser, origin: str, problems: list[str]) -> Page:
    """A tab that adds to `problems` whatever goes wrong while a page loads."""

    def requested(request: Request) -> None:
        if not request.url.startswith((origin, "data:")):
            problems.append(f"needs the network: {request.url}")
        elif request.url.startswith(origin) and not (SITE / locate(request.url)).is_file():
            problems.append(f"missing file: {locate(request.url)}")

    page = browser.new_page(viewport={"width": 1440, "height": 900})
    page.on("request", requested)
    page.on("pageerror", lambda error: problems.append(f"script: {error.message}"))
    return page


def visit_all(
    browser: Browser, origin: str, names: list[str], screenshots: Path | None
) -> Iterator[Visit]:
    """Load each page and inspect it, in one tab so that scripts and fonts stay cached."""
    problems: list[str] = []
    page = open_tab(browser, origin, problems)
    for name in names:
        problems.clear()
        page.goto(origin + name)
        found, links, anchors = page.evaluate(INSPECT)
        if screenshots is not None:
            picture = Path(name.replace("/", "-")).with_suffix(".png")
            page.screenshot(path=screenshots / picture, full_page=True)
        yield Visit(problems + found, [link for link in links if link.startswith(origin)], anchors)


def locate(url: str) -> str:
    """Return the path within the site of the file that an address names."""
    path = unquote(urlsplit(url).path)
    return (f"{path}index.html" if path.endswith("/") else path).lstrip("/")


def broken_links(links: list[str], visits: dict[str, Visit]) -> Iterator[str]:
    """Describe each link whose file, or whose anchor in a page, does not exist."""
    for link in dict.fromkeys(links):
        target, anchor = locate(link), unquote(urlsplit(link).fragment)
        if not (SITE / target).is_file():
            yield f"broken link: {target}"
        elif anchor and target in visits and anchor not in visits[target].anchors:
            yield f"broken link: {target}#{anchor}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--screenshots", type=Path, help="folder for a picture of each whole page")
    screenshots = parser.parse_args().screenshots

    chromium = next(filter(None, map(shutil.which, BROWSERS)), None)
    if chromium is None:
        sys.exit(f"Checking the site needs one of these on PATH: {', '.join(BROWSERS)}.")
    names = sorted(path.relative_to(SITE).as_posix() for path in SITE.rglob("*.html"))
    if not names:
        sys.exit("There is no site to check: run `make docs`.")
    with serve(SITE) as origin, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=OFFLINE)
        visits = dict(zip(names, visit_all(browser, origin, names, screenshots), strict=True))
    problems = [
        f"{name}: {problem}"
        for name, seen in visits.items()
        for problem in [*seen.problems, *broken_links(seen.links, visits)]
    ]
    if problems:
        sys.exit("\n".join(problems))
    print(f"Checked {len(names)} pages: maths, links and images are sound.")


if __name__ == "__main__":
    main()
