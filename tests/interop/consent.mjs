// Chromium logs in and decides on authorization requests. It prints what it saw as JSON.
// Arguments: CHROMIUM FOLDER-FOR-SCREENSHOTS AUTHORIZATION-URL

import { createServer } from "node:http";
import { chromium } from "playwright-core";

const [executablePath, folder, request] = process.argv.slice(2);
const seen = { errors: [], looks: [] };

// The client's own site, on another port. It also tries to frame the consent page.
const client = createServer(({ url }, response) => {
	response.setHeader("content-type", "text/html");
	response.end(url === "/framing" ? `<iframe src="${address}"></iframe>` : "");
});
await new Promise((listening) => client.listen(0, "127.0.0.1", listening));
const site = `http://127.0.0.1:${client.address().port}`;
const address = `${request}&redirect_uri=${site}/callback`;

const args = [
	"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
	"--no-proxy-server",
];
const browser = await chromium.launch({ executablePath, args });
const page = await browser.newPage();
const noteError = (message) => {
	if (message.text().includes("Content Security Policy"))
		seen.errors.push(message.text());
};
page.on("console", noteError);

async function decide(name) {
	await page.getByRole("button", { name }).click();
	await page.waitForURL(`${site}/callback?*`);
	return page.url();
}

await page.goto(address);
await page.getByLabel("Name").fill("admin");
await page.getByLabel("Password").fill("admin");
await page.getByRole("button", { name: "Log in" }).click();
seen.text = await page.locator("main").innerText();

for (const [colorScheme, width] of [
	["light", 1000],
	["dark", 320],
]) {
	await page.emulateMedia({ colorScheme });
	await page.setViewportSize({ width, height: 700 });
	await page.screenshot({
		path: `${folder}/${colorScheme}.png`,
		fullPage: true,
	});
	const look = await page.evaluate(() => ({
		background: getComputedStyle(document.body).backgroundColor,
		fits: document.documentElement.scrollWidth <= innerWidth,
	}));
	seen.looks.push(look);
}
seen.approved = await decide("Allow");
await page.goto(address);
seen.denied = await decide("Deny");

page.off("console", noteError);
await page.goto(`${site}/framing`);
seen.framedForms = await page.frames()[1].locator("form").count();
await browser.close();
client.close();
console.log(JSON.stringify(seen));
