// Makes one call with an official TypeScript client, and prints what it saw as JSON.
// Arguments: sdk|client|client-auto URL TOOL ARGUMENTS
// In place of a URL, the path of a program launches that with `--stdio`.
// With CLIENT_ID, CLIENT_SECRET and ISSUER set, `sdk` logs in when the server asks it to.

const [kind, url, name, argumentsJson] = process.argv.slice(2);
const call = { name, arguments: JSON.parse(argumentsJson) };
const info = { name: "official-client", version: "1.0.0" };
const capabilities = { sampling: {}, elicitation: { form: {} } };
const seen = { progress: [], asks: [], resumes: 0 };

const launch = url.startsWith("/") && { command: url, args: ["--stdio"] };
const onprogress = ({ progress }) => launch || seen.progress.push(progress);

function confirm({ params }) {
	seen.asks.push(params.message);
	return { action: "accept", content: { confirm: true } };
}

function sample({ params }) {
	seen.asks.push(params.messages[0].content.text);
	const content = { type: "text", text: "Thanks!" };
	return { role: "assistant", model: "fixed", content };
}

function countingFetch(resource, options) {
	if (new Headers(options?.headers).has("last-event-id")) seen.resumes++;
	return fetch(resource, options);
}

async function connectSdk() {
	const sdk = (path) => import(`@modelcontextprotocol/sdk/${path}.js`);
	const { Client } = await sdk("client/index");
	const { StreamableHTTPClientTransport } = await sdk("client/streamableHttp");
	const { StdioClientTransport } = await sdk("client/stdio");
	const { ClientCredentialsProvider } = await sdk("client/auth-extensions");
	const { CreateMessageRequestSchema, ElicitRequestSchema } =
		await sdk("types");

	const client = new Client(info, { capabilities });
	client.setRequestHandler(ElicitRequestSchema, confirm);
	client.setRequestHandler(CreateMessageRequestSchema, sample);
	const options = { fetch: countingFetch };
	if (process.env.CLIENT_SECRET) {
		options.authProvider = new ClientCredentialsProvider({
			clientId: process.env.CLIENT_ID,
			clientSecret: process.env.CLIENT_SECRET,
			expectedIssuer: process.env.ISSUER,
		});
	}
	const transport = launch
		? new StdioClientTransport(launch)
		: new StreamableHTTPClientTransport(new URL(url), options);
	// Only the HTTP transport keeps the version that the client tells it.
	transport.setProtocolVersion ??= (version) => {
		transport.protocolVersion = version;
	};
	await client.connect(transport);
	return {
		client,
		version: transport.protocolVersion,
		callTool: () => client.callTool(call, undefined, { onprogress }),
	};
}

async function connectClient(options) {
	const { Client, StreamableHTTPClientTransport } = await import(
		"@modelcontextprotocol/client"
	);
	const { StdioClientTransport } = await import(
		"@modelcontextprotocol/client/stdio"
	);
	const client = new Client(info, { capabilities, ...options });
	client.setRequestHandler("elicitation/create", confirm);
	client.setRequestHandler("sampling/createMessage", sample);
	await client.connect(
		launch
			? new StdioClientTransport(launch)
			: new StreamableHTTPClientTransport(new URL(url), {
					fetch: countingFetch,
				}),
	);
	return {
		client,
		version: client.getNegotiatedProtocolVersion(),
		callTool: () => client.callTool(call, { onprogress }),
	};
}

const connect = {
	sdk: connectSdk,
	client: connectClient,
	"client-auto": () => connectClient({ versionNegotiation: { mode: "auto" } }),
}[kind];

const { client, version, callTool } = await connect();
if (launch) {
	// A busy client reads progress together with the result, and then drops the progress.
	const { onmessage } = client.transport;
	client.transport.onmessage = (message) => {
		if (message.method === "notifications/progress")
			seen.progress.push(message.params.progress);
		onmessage(message);
	};
}
const tools = (await client.listTools()).tools.map((tool) => tool.name);
const { content } = await callTool();
await client.close();
console.log(JSON.stringify({ version, tools, text: content[0].text, ...seen }));
