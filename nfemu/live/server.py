"""The page's routes. A page asks for the latest state when it is ready, so none is ever queued."""

import asyncio
import json
from collections.abc import Awaitable, Callable, Sequence
from importlib import resources
from pathlib import PurePath
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler

from nfemu.live import guard
from nfemu.live.commands import Command, parse_command
from nfemu.live.floor import FloorPicture, bounds_of
from nfemu.live.nodes import OwnedNodes
from nfemu.live.observer import Observer
from nfemu.live.saving import scenario_text
from nfemu.live.state import page_state
from nfemu.network.launcher import NetworkError
from protocol.errors import InputError

Apply = Callable[[Command], Awaitable[Sequence[str]]]

_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_TYPES[".svg"] = "image/svg+xml"
_LONGEST_COMMAND_BYTES = 2**14


class Routes:
    """A refusal by the network is an answer with `refused`, and not an HTTP error."""

    def __init__(self, observer: Observer, nodes: OwnedNodes | None, apply: Apply) -> None:
        self._observer, self._nodes, self._apply = observer, nodes, apply
        self._drawing = asyncio.Lock()
        self._files = {
            file.name: (file.read_bytes(), _TYPES[suffix])
            for file in (resources.files("nfemu.live") / "static").iterdir()
            if (suffix := PurePath(file.name).suffix) in _TYPES
        }

    def application(self, token: str) -> web.Application:
        """Every route lies under /TOKEN/."""

        @web.middleware
        async def admit(request: web.Request, handler: Handler) -> web.StreamResponse:
            local_address = request.get_extra_info("sockname", [""])[0]
            if reason := guard.refusal(token, request.path, request.headers, local_address):
                raise web.HTTPForbidden(text=reason)
            return await handler(request)

        async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
            response.headers.update(guard.HEADERS)

        async def add_slash(request: web.Request) -> web.Response:
            raise web.HTTPFound(f"/{token}/")

        application = web.Application(middlewares=[admit], client_max_size=_LONGEST_COMMAND_BYTES)
        application.on_response_prepare.append(add_headers)
        application.add_routes(
            [
                web.get("/{token}", add_slash),
                web.get("/{token}/state", self._state),
                web.get("/{token}/floor", self._floor),
                web.get("/{token}/scenario", self._scenario),
                web.post("/{token}/command", self._command),
                web.get("/{token}/{file:.*}", self._file),
            ]
        )
        return application

    async def _file(self, request: web.Request) -> web.Response:
        if (found := self._files.get(request.match_info["file"] or "index.html")) is None:
            raise web.HTTPNotFound
        return web.Response(body=found[0], content_type=found[1], charset="utf-8")

    async def _state(self, request: web.Request) -> web.Response:
        ue, index = request.query.get("ue"), request.query.get("round", "")
        shown_round = int(index) if index.isdecimal() and len(index) < 20 else None
        return _json(page_state(self._observer, self._nodes, ue, shown_round))

    async def _floor(self, request: web.Request) -> web.Response:
        observer, wants_beam = self._observer, request.query.get("kind") == "beam"
        async with self._drawing:
            ue = observer.ues.get(request.query.get("ue", ""))
            if ue is None or observer.bs is None:
                return _json(None)
            picture = FloorPicture(ue, observer.bs, bounds_of(observer), wants_beam)
            return _json(await asyncio.to_thread(picture.draw))

    async def _scenario(self, request: web.Request) -> web.Response:
        try:
            return _json({"text": scenario_text(self._observer)})
        except InputError as error:
            return _json({"refused": str(error)})

    async def _command(self, request: web.Request) -> web.Response:
        if request.content_type != "application/json":
            raise web.HTTPUnsupportedMediaType
        try:
            command = parse_command(await request.read())
            if not self._observer.connected:
                raise NetworkError("the channel emulator does not answer")
            return _json({"warnings": list(await self._apply(command))})
        except (InputError, NetworkError) as error:
            return _json({"refused": str(error)})


def _json(data: Any) -> web.Response:
    return web.json_response(text=json.dumps(data, separators=(",", ":"), allow_nan=False))
