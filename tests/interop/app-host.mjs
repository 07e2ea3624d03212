// A host in a page: it calls a tool, and shows the result in the tool's view through the official
// AppBridge. The page's query names the endpoint, the tool and the theme.

import {
	Client,
	StreamableHTTPClientTransport,
} from "@modelcontextprotocol/client";
import {
	AppBridge,
	getToolUiResourceUri,
	PostMessageTransport,
} from "@modelcontextprotocol/ext-apps/app-bridge";

// What the specification has a host enforce for a view that declares no domains.
const POLICY =
	"default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data:";

const { endpoint, name, theme } = Object.fromEntries(
	new URLSearchParams(location.search),
);
const info = { name: "host", version: "1.0.0" };
const client = new Client(info);
await client.connect(new StreamableHTTPClientTransport(new URL(endpoint)));
const { tools } = await client.listTools();
const uri = getToolUiResourceUri(tools.find((tool) => tool.name === name));
const [view] = (await client.readResource({ uri })).contents;

document.documentElement.style.colorScheme = theme;
const frame = document.body.appendChild(document.createElement("iframe"));
frame.sandbox = "allow-scripts";
frame.csp = POLICY;
frame.style = "display: block; box-sizing: border-box; width: 100%; border: 0";
if (view._meta.ui.prefersBorder)
	document.body.style = "border: 1px solid #8884; border-radius: 12px";

const options = { hostContext: { theme } };
const bridge = new AppBridge(client, info, { serverTools: {} }, options);
bridge.onsizechange = ({ height }) => {
	frame.style.height = `${height}px`;
};
bridge.oninitialized = async () => {
	await bridge.sendToolInput({ arguments: {} });
	await bridge.sendToolResult(await client.callTool({ name }));
};
const inner = frame.contentWindow;
await bridge.connect(new PostMessageTransport(inner, inner));
frame.srcdoc = view.text;
