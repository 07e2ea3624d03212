// Chromium shows the `chart` example's view in app-host.mjs, and clicks a day. It prints what it saw
// as JSON. Arguments: CHROMIUM FOLDER-FOR-SCREENSHOTS ENDPOINT HOST-SCRIPT

import { createServer } from "node:http";
import { chromium } from "playwright-core";
import { build } from "rolldown";

const [executablePath, folder, endpoint, input] = process.argv.slice(2);
const { output } = await build({ input, platform: "browser", write: false });
const site = createServer(({ url }, response) => {
	const script = output.find(({ fileName }) => url === `/${fileName}`);
	const page = `<!doctype html><script type="module" src="/${output[0].fileName}"></script>`;
	response.setHeader("content-type", script ? "text/javascript" : "text/html");
	response.end(script?.code ?? page);
});
await new Promise((listening) => site.listen(0, "127.0.0.1", listening));

const args = [
	"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
	"--no-proxy-server",
];
const browser = await chromium.launch({ executablePath, args });
const looks = [];
for (const [theme, width] of [
	["light", 560],
	["dark", 320],
]) {
	const viewport = { width, height: 500 };
	const page = await browser.newPage({ viewport, deviceScaleFactor: 2 });
	const seen = { errors: [], calls: [] };
	page.on("pageerror", (error) => seen.errors.push(error.message));
	page.on("request", (request) => {
		const { method, params } = request.postDataJSON() ?? {};
		if (method === "tools/call") seen.calls.push(params.name);
	});
	const query = new URLSearchParams({ endpoint, name: "chart", theme });
	await page.goto(`http://127.0.0.1:${site.address().port}/?${query}`);

	const view = page.frameLocator("iframe");
	await view.getByRole("button", { name: "Saturday: 96 cups" }).click();
	await view.getByText("Sencha").waitFor();
	const body = view.locator("body");
	seen.text = (await body.innerText()).replace(/\s+/g, " ");
	// The host sizes the frame by what the view reports.
	const [, frame] = page.frames();
	await frame.waitForFunction(() => document.body.offsetHeight === innerHeight);
	seen.fits = await body.evaluate((it) => it.scrollWidth <= innerWidth);
	seen.color = await body.evaluate((it) => getComputedStyle(it).color);
	const path = `${folder}/chart-${theme}.png`;
	await page.locator("html").screenshot({ path, animations: "disabled" });
	looks.push(seen);
}
await browser.close();
site.close();
console.log(JSON.stringify(looks));
