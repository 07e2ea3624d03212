"""MCP's requests in both eras. A session of `None` means the stateless one."""

import json
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from itertools import count

from . import wire
from .model import NoFigure
from .wire import Connection, Message

SESSION_VERSION = "2025-11-25"
STATELESS_VERSION = "2026-07-28"
CLIENT = {"name": "bench", "version": "1.0.0"}
BATCH = 64

POST_HEADERS = {
    "content-type": "application/json",
    "accept": "application/json, text/event-stream",
}

# No id may be used twice in a session. These stay below the ids that wrk sends.
ids = count(1)


def post(session: str | None, id: int | None, method: str, params: Message) -> bytes:
    if session:
        headers = _session_headers(session)
    else:
        headers = {"mcp-protocol-version": STATELESS_VERSION, "mcp-method": method}
        if "name" in params:
            headers["mcp-name"] = params["name"]
        meta = {
            "io.modelcontextprotocol/protocolVersion": STATELESS_VERSION,
            "io.modelcontextprotocol/clientInfo": CLIENT,
            "io.modelcontextprotocol/clientCapabilities": {},
        }
        params = params | {"_meta": params.get("_meta", {}) | meta}
    return wire.request("POST /mcp", POST_HEADERS | headers, _body(id, method, params))


def get(session: str, after: str | None = None) -> bytes:
    headers = {"accept": "text/event-stream", **_session_headers(session)}
    if after:
        headers["last-event-id"] = after
    return wire.request("GET /mcp", headers)


def result(message: Message, id: int) -> Message:
    if (message.get("jsonrpc"), message.get("id")) != ("2.0", id):
        raise NoFigure(f"not the answer to request {id}: {message!s:.120}")
    found = message.get("result")
    if not isinstance(found, dict) or found.get("isError"):
        raise NoFigure(f"an error: {message!s:.120}")
    return found


def open_sessions(port: int, total: int) -> list[str]:
    hello = {
        "protocolVersion": SESSION_VERSION,
        "capabilities": {},
        "clientInfo": CLIENT,
    }
    initialize = wire.request("POST /mcp", POST_HEADERS, _body(0, "initialize", hello))
    sessions: list[str] = []
    with wire.connections(port, min(total, BATCH)) as everyone:
        for start in range(0, total, BATCH):
            pool = everyone[: total - start]
            answers = wire.exchange_all(pool, [initialize] * len(pool))
            opened = [_session_of(answer) for answer in answers]
            ready = [
                post(each, None, "notifications/initialized", {}) for each in opened
            ]
            for answer in wire.exchange_all(pool, ready):
                answer.expect(202)
            sessions += opened
    if len(set(sessions)) != total:
        raise NoFigure("the server gave out a session id twice")
    return sessions


@contextmanager
def open_streams(port: int, requests: Sequence[bytes]) -> Iterator[list[Connection]]:
    streams: list[Connection] = []
    with ExitStack() as stack:
        # In batches, since a full accept queue costs a second's wait.
        for start in range(0, len(requests), BATCH):
            for request in requests[start : start + BATCH]:
                streams.append(stack.enter_context(closing(Connection(port))))
                streams[-1].send(request)
            if not all(each.head().expect(200).is_stream for each in streams[start:]):
                raise NoFigure("the answer is not a stream")
        yield streams


def _session_of(answer: wire.Response) -> str:
    if result(answer.messages()[-1], 0)["protocolVersion"] != SESSION_VERSION:
        raise NoFigure(f"the server does not speak {SESSION_VERSION}")
    return answer.headers["mcp-session-id"]


def _session_headers(session: str) -> dict[str, str]:
    return {"mcp-protocol-version": SESSION_VERSION, "mcp-session-id": session}


def _body(id: int | None, method: str, params: Message) -> str:
    message: Message = {"jsonrpc": "2.0", "id": id, "method": method, "params": params}
    if id is None:
        del message["id"]
    return json.dumps(message, separators=(",", ":"))
