// A server on the official TypeScript SDK whose tool closes its stream twice
// before it answers. Listens on 127.0.0.1:$PORT; port 0 picks a free one.

import { randomUUID } from "node:crypto";
import { EventEmitter, once } from "node:events";
import { createServer } from "node:http";
import { setImmediate } from "node:timers/promises";
import { McpServer } from "@modelcontextprotocol/sdk/server/mcp.js";
import { StreamableHTTPServerTransport } from "@modelcontextprotocol/sdk/server/streamableHttp.js";

const sessions = new Map();

// The events of one session. An event's id is its index.
class EventLog extends EventEmitter {
	events = [];
	resumes = 0;

	async storeEvent(stream, message) {
		return String(this.events.push({ stream, message }) - 1);
	}

	async replayEventsAfter(lastId, { send }) {
		const stream = this.events[Number(lastId)]?.stream;
		for (let id = Number(lastId) + 1; id < this.events.length; id++) {
			if (this.events[id].stream === stream) {
				await send(String(id), this.events[id].message);
			}
		}
		this.resumes++;
		// The SDK attaches the new connection only after this has returned.
		setImmediate().then(() => this.emit("resumed"));
		return stream;
	}
}

async function openSession() {
	const log = new EventLog();
	const server = new McpServer(
		{ name: "polling-server", version: "1.0.0" },
		{ capabilities: { logging: {} } },
	);
	let calls = 0;

	server.registerTool(
		"count",
		{ description: "Count to four" },
		async (extra) => {
			calls++;
			const step = (progress) =>
				extra.sendNotification({
					method: "notifications/progress",
					params: {
						progressToken: extra._meta.progressToken,
						progress,
						total: 4,
					},
				});

			await step(1);
			const resumed = once(log, "resumed");
			extra.closeSSEStream();
			// With no connection, these two can only arrive by replay.
			await step(2);
			await extra.sendNotification({
				method: "notifications/message",
				params: { level: "info", data: "away" },
			});
			await resumed;
			await step(3);

			const resumedAgain = once(log, "resumed");
			extra.closeSSEStream();
			await step(4);
			await resumedAgain;
			const text = JSON.stringify({ calls, resumes: log.resumes });
			return { content: [{ type: "text", text }] };
		},
	);

	const transport = new StreamableHTTPServerTransport({
		sessionIdGenerator: randomUUID,
		eventStore: log,
		retryInterval: 100,
		onsessioninitialized: (id) => sessions.set(id, transport),
		onsessionclosed: (id) => sessions.delete(id),
	});
	await server.connect(transport);
	return transport;
}

const http = createServer(async (request, response) => {
	const id = request.headers["mcp-session-id"];
	const transport = id ? sessions.get(id) : await openSession();
	if (transport) {
		await transport.handleRequest(request, response);
	} else {
		response.writeHead(404).end();
	}
});

http.listen(Number(process.env.PORT ?? 0), "127.0.0.1", () => {
	console.log(`http://127.0.0.1:${http.address().port}/mcp`);
});
