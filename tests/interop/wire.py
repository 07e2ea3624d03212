"""MCP over plain HTTP, for tests in which the connections are the point."""

import json
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import httpx2
from official_clients import SESSION_ERA, STATELESS_ERA

Json = dict[str, Any]
Stream = AbstractContextManager[Iterator[Json]]


def request(method: str, params: Json) -> Json:
    return {"jsonrpc": "2.0", "id": 1, "method": method, "params": params}


def text_of(answer: Json) -> str:
    return str(answer["result"]["content"][0]["text"])


def messages(response: httpx2.Response) -> Iterator[Json]:
    response.raise_for_status()
    return (
        json.loads(event.data) for event in httpx2.EventSource(response) if event.data
    )


@contextmanager
def stream(
    http: httpx2.Client, url: str, headers: dict[str, str], body: Json | None = None
) -> Iterator[Iterator[Json]]:
    headers = headers | {"accept": "application/json, text/event-stream"}
    with http.stream(
        "POST" if body else "GET", url, headers=headers, json=body
    ) as response:
        yield messages(response)


def listen_stateless(http: httpx2.Client, url: str) -> Stream:
    meta = {
        "io.modelcontextprotocol/protocolVersion": STATELESS_ERA,
        "io.modelcontextprotocol/clientCapabilities": {},
    }
    method = "subscriptions/listen"
    params = {"_meta": meta, "notifications": {"toolsListChanged": True}}
    headers = {"mcp-protocol-version": STATELESS_ERA, "mcp-method": method}
    return stream(http, url, headers, request(method, params))


class Session:
    def __init__(self, http: httpx2.Client, url: str) -> None:
        self.http, self.url = http, url
        self.headers: dict[str, str] = {}
        params = {
            "protocolVersion": SESSION_ERA,
            "capabilities": {"sampling": {}},
            "clientInfo": {"name": "wire", "version": "1.0.0"},
        }
        opened = self.send(request("initialize", params))
        self.headers["mcp-session-id"] = opened.headers["mcp-session-id"]
        self.send({"jsonrpc": "2.0", "method": "notifications/initialized"})

    def send(self, message: Json) -> httpx2.Response:
        return self.http.post(
            self.url, headers=self.headers, json=message
        ).raise_for_status()

    def listen(self) -> Stream:
        return stream(self.http, self.url, self.headers)

    def call(self, tool: str, arguments: Json) -> Stream:
        body = request("tools/call", {"name": tool, "arguments": arguments})
        return stream(self.http, self.url, self.headers, body)

    def answer_sampling(self, ask: Json, text: str) -> None:
        assert ask["method"] == "sampling/createMessage"
        content = {"type": "text", "text": text}
        result = {"role": "assistant", "model": "fixed", "content": content}
        self.send({"jsonrpc": "2.0", "id": ask["id"], "result": result})
