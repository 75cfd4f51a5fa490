// Headless Chromium, driven by its DevTools protocol over a pipe. It can resolve no host.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

export async function launch() {
  const profile = mkdtempSync(join(tmpdir(), "orrery-"));
  const flags = [
    "--headless", "--remote-debugging-pipe", `--user-data-dir=${profile}`, "--no-first-run", "--disable-gpu",
    "--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-extensions",
    "--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND", "--hide-scrollbars", "--disable-lcd-text",
    ...(process.getuid?.() === 0 ? ["--no-sandbox"] : []), // it does not start as root without this
  ];
  const stdio = ["ignore", "ignore", "ignore", "pipe", "pipe"];
  const browser = spawn(process.env.CHROMIUM ?? "chromium", [...flags, "about:blank"], { stdio });
  await once(browser, "spawn");

  const waiting = new Map(), events = [];
  let unread = "", lastId = 0, sessionId;
  browser.on("exit", () => waiting.forEach((answer) => answer({ error: { message: "Chromium has exited" } })));
  browser.stdio[4].setEncoding("utf8").on("data", (text) => {
    const messages = (unread + text).split("\0");
    unread = messages.pop();
    for (const message of messages.map((json) => JSON.parse(json))) {
      if (message.id) waiting.get(message.id)(message);
      else events.push(message);
    }
  });

  async function send(method, params) {
    browser.stdio[3].write(`${JSON.stringify({ id: ++lastId, method, params, sessionId })}\0`);
    const { result, error } = await new Promise((resolve) => waiting.set(lastId, resolve));
    if (error) throw new Error(`${method}: ${error.message}`);
    return result;
  }

  async function evaluate(expression) {
    const request = { expression, awaitPromise: true, returnByValue: true };
    const { result, exceptionDetails } = await send("Runtime.evaluate", request);
    if (exceptionDetails) throw new Error(exceptionDetails.exception.description);
    return result.value;
  }

  async function close() {
    sessionId = undefined;
    await Promise.all([once(browser, "exit"), send("Browser.close").catch(() => {})]);
    rmSync(profile, { recursive: true, force: true, maxRetries: 10 });
  }

  const { targetId } = await send("Target.createTarget", { url: "about:blank" });
  ({ sessionId } = await send("Target.attachToTarget", { targetId, flatten: true }));
  for (const domain of ["Runtime", "Log", "Network"]) await send(`${domain}.enable`);
  return { send, evaluate, events, close };
}
