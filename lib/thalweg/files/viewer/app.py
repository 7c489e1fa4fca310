"""The web application. It only reads, and no request can name a file of the user's."""

import math
import threading
from pathlib import Path
from typing import Any

import flask

from thalweg.errors import ThalwegError
from thalweg.files.folder.stored import Folder
from thalweg.files.viewer import clicks, downloads, tiles
from thalweg.files.viewer.about import about

PAGE = Path(__file__).with_name("page")
_HOSTS = "127.0.0.1", "localhost"
#: The system's own list of types may be wrong about these, and then a browser refuses them.
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


def _refuse_strangers() -> None:
    """Another site can reach loopback under its own name, or have the browser ask for it."""
    request = flask.request
    if request.headers.get("Host", "").partition(":")[0].lower() not in _HOSTS:
        flask.abort(403, "This map answers only as 127.0.0.1 or localhost.")
    is_own = request.headers.get("Sec-Fetch-Site", "none") in ("same-origin", "none")
    if not is_own and request.path != "/":
        flask.abort(403, "This map answers only its own page.")


def _with_headers(response: flask.Response) -> flask.Response:
    response.headers.update(_HEADERS)
    return response


def _number(name: str, default: float | None = None) -> float:
    value = flask.request.args.get(name, default, float)
    if value is None or not math.isfinite(value):
        flask.abort(400, f"{name} must be a number.")
    return value


def _page_file(name: str = "index.html") -> flask.Response:
    files = {path.name: path for path in PAGE.iterdir() if path.suffix in _TYPES}
    if name not in files:
        flask.abort(404)
    return flask.Response(files[name].read_bytes(), mimetype=_TYPES[files[name].suffix])


def application(folder: Folder, directory: str | None) -> flask.Flask:
    """The map of a folder. Scratch files go to `directory`."""
    app = flask.Flask(__name__, static_folder=None)
    app.before_request(_refuse_strangers)
    app.after_request(_with_headers)
    app.add_url_rule("/", view_func=_page_file)
    app.add_url_rule("/page/<name>", view_func=_page_file)
    one_at_a_time = threading.Lock()

    @app.errorhandler(ThalwegError)
    @app.errorhandler(OSError)
    def explain(error: Exception) -> tuple[dict[str, str], int]:
        return {"message": str(error)}, 200 if isinstance(error, clicks.OffTheData) else 409

    @app.get("/about")
    def describe() -> dict[str, Any]:
        folder.check()
        return about(folder)

    @app.get("/tiles/<int(signed=True):zoom>/<int:across>/<int:down>")
    def tile(zoom: int, across: int, down: int) -> flask.Response:
        if not tiles.farthest_zoom(folder) <= zoom <= tiles.CLOSEST_ZOOM:
            flask.abort(404)
        folder.check()
        data = tiles.tile_bytes(folder, zoom, across, down)
        return flask.Response(data, mimetype="application/octet-stream")

    @app.get("/click")
    def click() -> dict[str, Any]:
        where = _number("east"), _number("north"), max(0, _number("reach", 0))
        with one_at_a_time, clicks.answer(folder, *where, directory) as answer:
            return answer.for_page()

    @app.get("/download/<name>")
    def download(name: str) -> flask.Response:
        if name not in downloads.DOWNLOADS:
            flask.abort(404)
        where = _number("east"), _number("north"), 0
        with one_at_a_time, clicks.answer(folder, *where, directory) as answer:
            data = downloads.download(answer, name)
        headers = {"Content-Disposition": f"attachment; filename={name}"}
        return flask.Response(data, mimetype="application/octet-stream", headers=headers)

    return app
