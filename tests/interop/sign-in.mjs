// An official TypeScript client signs in, refreshes and steps up. It prints what it saw as JSON.
// Arguments: sdk|client|client-auto URL
// It prints each authorization URL on a line, and reads where the browser ended up.

import { createInterface } from "node:readline";

const [kind, url] = process.argv.slice(2);
const lines = createInterface(process.stdin)[Symbol.asyncIterator]();
const redirectUrl = "http://127.0.0.1:1/callback";
const kept = {};
const seen = { grants: [], texts: [] };
let spoilsNextToken = false;

const remembered = (name) => [
	() => kept[name],
	(value) => (kept[name] = value),
];
const [clientInformation, saveClientInformation] = remembered("client");
const [tokens, saveTokens] = remembered("tokens");
const [codeVerifier, saveCodeVerifier] = remembered("verifier");
const [discoveryState, saveDiscoveryState] = remembered("discovery");
const authProvider = {
	redirectUrl,
	clientMetadata: {
		client_name: kind,
		redirect_uris: [redirectUrl],
		grant_types: ["authorization_code", "refresh_token"],
		token_endpoint_auth_method: "none",
	},
	clientInformation,
	saveClientInformation,
	tokens,
	saveTokens,
	codeVerifier,
	saveCodeVerifier,
	discoveryState,
	saveDiscoveryState,
	invalidateCredentials: () => delete kept.tokens,
	redirectToAuthorization: (address) => console.log(String(address)),
};

async function watchingFetch(resource, options) {
	const headers = new Headers(options?.headers);
	if (spoilsNextToken && options?.method === "POST") {
		spoilsNextToken = false;
		headers.set("authorization", "Bearer expired");
	}
	const response = await fetch(resource, { ...options, headers });
	if (String(resource).endsWith("/token") && response.ok) {
		seen.grants.push(new URLSearchParams(options.body).get("grant_type"));
	}
	return response;
}

const sdk = (path) => import(`@modelcontextprotocol/sdk/client/${path}.js`);
const modules =
	kind === "sdk"
		? ["index", "streamableHttp", "auth"].map(sdk)
		: [import("@modelcontextprotocol/client")];
const { Client, StreamableHTTPClientTransport, UnauthorizedError } =
	Object.assign({}, ...(await Promise.all(modules)));

let client;
let transport;

function connect() {
	const versionNegotiation = {
		mode: kind === "client-auto" ? "auto" : "legacy",
	};
	client = new Client({ name: kind, version: "1.0.0" }, { versionNegotiation });
	const options = { authProvider, fetch: watchingFetch };
	transport = new StreamableHTTPClientTransport(new URL(url), options);
	return client.connect(transport);
}

async function withSignIn(attempt) {
	try {
		return await attempt();
	} catch (error) {
		if (!(error instanceof UnauthorizedError)) throw error;
		const { searchParams } = new URL((await lines.next()).value);
		await transport.finishAuth(
			kind === "sdk" ? searchParams.get("code") : searchParams,
		);
		return attempt();
	}
}

async function call(name) {
	const { content } = await withSignIn(() => client.callTool({ name }));
	seen.texts.push(content[0].text);
}

await withSignIn(connect);
await call("whoami");
spoilsNextToken = true;
await call("whoami");
// After a 403, SDK 1 refreshes if it can, and so never asks the user for more.
if (kind === "sdk") delete kept.tokens.refresh_token;
await call("admin_reset");
await client.close();
console.log(JSON.stringify(seen));
process.exit();
