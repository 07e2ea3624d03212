// Lists a server's tools and makes calls with a JavaScript client, and prints what it saw as JSON.
// Arguments: PACKAGE MODE URL CALLS_FILE

import { readFileSync } from "node:fs";
import { setTimeout } from "node:timers/promises";

// A client that never resumes a closed stream waits for ever.
const GIVE_UP_MS = 15_000;

const [name, mode, url, callsFile] = process.argv.slice(2);
const info = { name: "host", version: "1.0.0" };

// The oldest clients do not tell which version they agreed on.
let version;
const plainFetch = globalThis.fetch;
globalThis.fetch = (resource, options) => {
	const sent = JSON.parse(options?.body ?? "{}");
	version =
		new Headers(options?.headers).get("mcp-protocol-version") ??
		sent.params?.protocolVersion ??
		version;
	return plainFetch(resource, options);
};

async function connectOfficial() {
	const { Client, StreamableHTTPClientTransport } = name.includes("sdk")
		? {
				...(await import(`${name}/client/index.js`)),
				...(await import(`${name}/client/streamableHttp.js`)),
			}
		: await import(name);
	const options = mode === "auto" ? { versionNegotiation: { mode } } : {};
	const client = new Client(info, options);
	await client.connect(new StreamableHTTPClientTransport(new URL(url)));
	const { tools } = await client.listTools();
	return {
		client,
		tools: tools.map((tool) => tool.name),
		call: (name, args) => client.callTool({ name, arguments: args }),
	};
}

async function connectAiSdk() {
	const { createMCPClient } = await import(name);
	const client = await createMCPClient({ transport: { type: "http", url } });
	const tools = await client.tools();
	const options = { toolCallId: "1", messages: [] };
	return {
		client,
		tools: Object.keys(tools),
		call: (name, args) => tools[name].execute(args, options),
	};
}

const connect = name.includes("ai-sdk") ? connectAiSdk : connectOfficial;
const { client, tools, call } = await connect();
const results = [];
for (const [tool, args] of JSON.parse(readFileSync(callsFile, "utf8"))) {
	const thrown = (error) => ({ thrown: String(error.message) });
	const answer = call(tool, args).catch(thrown);
	const hung = setTimeout(GIVE_UP_MS, { thrown: "no answer" }, { ref: false });
	results.push(await Promise.race([answer, hung]));
}
await client.close();
process.stdout.write(JSON.stringify({ version, tools, results }));
