"""The calls that servers are given, and their right answers.

Each is checked here in full before a run, and by `load.lua` on every response during it.
"""

import json
from dataclasses import dataclass
from typing import Literal

from . import protocol, wire
from .model import NoFigure
from .wire import Connection, Message, Response


@dataclass(frozen=True)
class Work:
    kind: Literal["add", "echo", "count", "sleep", "quote", "list", "route"]
    # Bytes for `echo`, events for `count`, milliseconds for `sleep`, lines for `quote` and
    # tools for `list`.
    size: int = 0
    # For `add`, where the tool has another name.
    tool: str | None = None

    def request(self, session: str | None, id: int) -> bytes:
        """The id goes into the arguments too, so that a stale answer is a wrong one."""
        params: Message = {"name": self.tool or self.kind}
        match self.kind:
            case "route":
                return wire.request(f"GET /orders/{id}", {})
            case "list":
                return protocol.post(session, id, "tools/list", {})
            case "add":
                params["arguments"] = {"a": id, "b": 1}
            case "echo":
                params["arguments"] = {"text": self._text(id)}
            case "sleep":
                params["arguments"] = {"ms": self.size}
            case "quote":
                params["arguments"] = {"reference": str(id), "lines": self._lines()}
            case "count":
                params["arguments"] = {"n": self.size}
                params["_meta"] = {"progressToken": id}
        return protocol.post(session, id, "tools/call", params)

    def check(self, response: Response, id: int) -> None:
        if self.kind == "route":
            _same("body", response.expect(200).body, str(id).encode())
            return
        *notifications, last = response.messages()
        result = protocol.result(last, id)
        self._check_progress(notifications, id)
        if self.kind == "list":
            tools = [
                (tool["name"], sorted(tool["inputSchema"]["properties"]))
                for tool in result["tools"]
            ]
            wanted = [(numbered(n), ["a", "b"]) for n in range(1, self.size + 1)]
            _same("tools", sorted(tools), wanted)
        elif self.kind == "quote":
            self._check_quote(result, id)
        else:
            wanted_text = {"type": "text", "text": self._text(id)}
            _same("content", result["content"], [wanted_text])

    def call(self, connection: Connection, session: str | None) -> Response:
        id = next(protocol.ids)
        response = connection.exchange(self.request(session, id))
        self.check(response, id)
        return response

    def _text(self, id: int) -> str:
        if self.kind == "echo":
            return f"{id}{'x' * self.size}"
        if self.kind == "sleep":
            return "slept"
        return str(id + 1) if self.kind == "add" else "done"

    def _lines(self) -> list[Message]:
        return [
            {
                "sku": f"DESK-{n:05}",
                "description": f"Oak desk with {n} drawers, in grey",
                "quantity": n,
                "unit_cents": 1000,
            }
            for n in range(1, self.size + 1)
        ]

    def _check_quote(self, result: Message, id: int) -> None:
        quote = result["structuredContent"]
        _same("text", [json.loads(each["text"]) for each in result["content"]], [quote])
        _same("reference", quote["reference"], str(id))
        _same("lines", [each["line"] for each in quote["lines"]], self._lines())
        _same("total", quote["total_cents"], 1000 * sum(range(self.size + 1)))

    def _check_progress(self, notifications: list[Message], id: int) -> None:
        total = self.size if self.kind == "count" else 0
        if len(notifications) != total:
            raise NoFigure(
                f"{len(notifications)} of {total} events on the call's stream"
            )
        for step, message in enumerate(notifications, 1):
            _same("method", message["method"], "notifications/progress")
            wanted = {"progressToken": id, "progress": step, "total": total}
            _same("progress", message["params"], wanted)


ADD = Work("add")


def numbered(number: int) -> str:
    """A tool's name on a server started with `TOOLS`."""
    return f"add_{number:04}"


def _same(what: str, found: object, wanted: object) -> None:
    if found != wanted:
        raise NoFigure(f"wrong {what}: {found!r:.80}, not {wanted!r:.80}")
