// Calls the endpoint named in the page's query, and posts what it saw to the page's own server.

import { EventSourceParserStream } from "/node_modules/eventsource-parser/dist/stream.js";

const endpoint = new URLSearchParams(location.search).get("endpoint");
const headers = {
	accept: "application/json, text/event-stream",
	"content-type": "application/json",
};
const seen = {};

function post(message) {
	const body = JSON.stringify({ jsonrpc: "2.0", ...message });
	return fetch(endpoint, { method: "POST", headers, body });
}

async function* messages(response) {
	const text = response.body.pipeThrough(new TextDecoderStream());
	for await (const { data } of text.pipeThrough(
		new EventSourceParserStream(),
	)) {
		if (data) yield JSON.parse(data);
	}
}

async function converse() {
	const protocolVersion = "2025-11-25";
	const clientInfo = { name: "page", version: "1.0.0" };
	const capabilities = { sampling: {} };
	const opened = await post({
		id: 1,
		method: "initialize",
		params: { protocolVersion, clientInfo, capabilities },
	});
	headers["mcp-session-id"] = opened.headers.get("mcp-session-id");
	headers["mcp-protocol-version"] = protocolVersion;
	await post({ method: "notifications/initialized" });

	const params = { name: "ask", arguments: { prompt: "Who is there?" } };
	const call = messages(await post({ id: 2, method: "tools/call", params }));
	const ask = (await call.next()).value;
	seen.ask = ask.params.messages[0].content.text;
	const content = { type: "text", text: "A page" };
	await post({
		id: ask.id,
		result: { role: "assistant", model: "fixed", content },
	});
	seen.result = (await call.next()).value.result.content[0].text;
	seen.ended = (await fetch(endpoint, { method: "DELETE", headers })).ok;
}

try {
	// Shows that a refusal below is the server's, and not the network's or the browser's.
	await fetch(new URL("/stats", endpoint), { mode: "no-cors" });
	seen.reached = true;
	await converse();
} catch (error) {
	seen.error = error.name;
}
await fetch("/", { method: "POST", body: JSON.stringify(seen) });
