// A proxy that sends each request, not each connection, to the next of the URLs in its arguments.
// One that refuses the connection is passed over.
// Listens on 127.0.0.1:$PORT; port 0 picks a free one.

import { createServer, request as forward } from "node:http";
import { pipeline } from "node:stream";

const replicas = process.argv.slice(2);
let turn = 0;

function relay(request, response, triesLeft) {
	const { method, headers, url: path } = request;
	const replica = replicas[turn++ % replicas.length];
	const upstream = forward(replica, { method, headers, path, agent: false });
	upstream.on("response", (answer) => {
		response.writeHead(answer.statusCode, answer.headers).flushHeaders();
		pipeline(answer, response, () => {});
	});
	upstream.on("error", ({ code }) => {
		if (code === "ECONNREFUSED" && triesLeft > 1) {
			relay(request, response, triesLeft - 1);
		} else {
			response.destroy();
		}
	});
	response.on("close", () => upstream.destroy());
	upstream.on("socket", (socket) => {
		socket.once("connect", () => request.pipe(upstream));
	});
}

const proxy = createServer((request, response) =>
	relay(request, response, replicas.length),
);
// A client's request must not race the closing of its idle connection.
proxy.keepAliveTimeout = 0;

proxy.listen(Number(process.env.PORT ?? 0), "127.0.0.1", () => {
	console.log(`http://127.0.0.1:${proxy.address().port}/mcp`);
});
