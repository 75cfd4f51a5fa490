// The orrery, used as a person would use it. It leaves a picture of each view in build/orrery.
import assert from "node:assert/strict";
import { copyFileSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import test from "node:test";
import { setTimeout } from "node:timers/promises";
import { fileURLToPath } from "node:url";

import { open } from "../../formats/js/ceph.js";
import { launch } from "./chromium.mjs";

const AU = 149597870.7;
const at = (path) => new URL(`../../${path}`, import.meta.url);
const { send, evaluate, events, close } = await launch();
const truth = await open(readFileSync(at("compact_ephem/data/de440.ceph")));

const element = (id) => `document.getElementById("${id}")`;
const text = (id) => evaluate(`${element(id)}.textContent`);
const drawn = () => evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))");
const shownJd = async () => Number((await text("jd")).split("JD ")[1]);
const pixels = () => evaluate(`${element("sky")}.toDataURL()`);
const table = async () => Object.fromEntries(await evaluate(
  `[...${element("bodies")}.rows].map(({ cells }) => [cells[0].textContent, cells[1].textContent])`));

async function until(id, pattern) {
  for (let tries = 0; !pattern.test(await text(id).catch(() => "")); tries++) {
    assert.ok(tries < 600, `#${id} never matched ${pattern}`);
    await setTimeout(100);
  }
  await drawn();
}

// Presses at a share of an element's width, and lets go `drag` pixels further.
async function press(expression, share = 0.5, drag = 0) {
  const { x, y, width, height } = await evaluate(`${expression}.getBoundingClientRect().toJSON()`);
  for (const [type, shift] of [["mousePressed", 0], ["mouseMoved", drag], ["mouseReleased", drag]]) {
    const place = { x: x + share * width + shift, y: y + height / 2 + shift };
    await send("Input.dispatchMouseEvent", { type, ...place, button: "left", buttons: 1, clickCount: 1 });
  }
  await drawn();
}

const chooseView = (name) => press(`[...${element("views")}.children].find((view) => view.textContent === "${name}")`);

async function typeDate(date) {
  await evaluate(`${element("date")}.focus(), ${element("date")}.select()`);
  await send("Input.insertText", { text: date });
  await send("Input.dispatchKeyEvent", { type: "keyDown", key: "Enter", text: "\r", windowsVirtualKeyCode: 13 });
  await drawn();
}

async function pickFile(path) {
  const { result: { objectId } } = await send("Runtime.evaluate", { expression: element("file") });
  await send("DOM.setFileInputFiles", { objectId, files: [fileURLToPath(at(path))] });
}

async function photograph(name) {
  writeFileSync(at(`build/orrery/${name}.png`), (await send("Page.captureScreenshot")).data, "base64");
}

const resize = (width, height) =>
  send("Emulation.setDeviceMetricsOverride", { width, height, deviceScaleFactor: 1, mobile: false });

async function assertDistance(name, target, center, jd) {
  const [number, unit] = (await table())[name].replaceAll(",", "").split(" ");
  const [km, lastDigit] = unit === "au" ? [number * AU, 1e-6 * AU] : [+number, 1];
  assert.ok(Math.abs(km - Math.hypot(...truth.state(target, center, jd).slice(0, 3))) <= 2 + lastDigit / 2, name);
}

await test("the orrery", { timeout: 300_000 }, async (t) => {
  t.after(close);
  mkdirSync(at("build/orrery"), { recursive: true });
  copyFileSync(at("formats/js/orrery.html"), at("build/orrery/alone.html"));
  await resize(1120, 680);
  await send("Page.navigate", { url: at("build/orrery/alone.html").href });
  await until("about", /DE440, in 75 kB/);

  await t.test("it shows DE440 at a typed date, within 2 km of the finer file", async () => {
    await typeDate("2030-01-01");
    assert.equal(await shownJd(), 2462502.5);
    assert.equal(Object.keys(await table()).join(" "), "Mercury Venus Earth Mars Jupiter Saturn Uranus Neptune Pluto");
    await assertDistance("Earth", 399, 10, 2462502.5);
    await assertDistance("Pluto", 9, 10, 2462502.5);
    assert.match(await text("bound"), /within [\d.]+ km .* by proof/);
    await photograph("all-planets");
    for (const name of ["Inner planets", "From the Earth", "Earth and Moon"]) {
      await chooseView(name);
      await photograph(name.toLowerCase().replaceAll(" ", "-"));
    }
    await assertDistance("Moon", 301, 399, 2462502.5);
  });

  await t.test("the slider, playing and dragging each change the picture", async () => {
    await chooseView("All planets");
    const pictures = [await pixels()];
    await press(element("slider"), 0.25);
    const jd = await shownJd();
    assert.ok(Math.abs((jd - 2287184.5) / (2688976.5 - 2287184.5) - 0.25) < 0.02);
    await assertDistance("Neptune", 8, 10, jd);
    pictures.push(await pixels());
    await press(element("play"));
    await press(element("play"));
    assert.ok((await shownJd()) > jd);
    pictures.push(await pixels());
    await press(element("sky"), 0.5, 60);
    assert.equal(new Set([...pictures, await pixels()]).size, 4);
  });

  await t.test("both ends are shown, and a date that is not held or does not exist is refused", async () => {
    for (const [date, jd] of [["2650-01-25", 2688976.5], ["1549-12-31", 2287184.5]]) {
      await typeDate(date);
      await assertDistance("Mars", 4, 10, jd);
    }
    for (const [date, problem] of [["1400-01-01", /holds only 1549-12-31/], ["2030-02-30", /not a date/]]) {
      await typeDate(date);
      assert.match(await text("problem"), problem);
      assert.equal(await shownJd(), 2287184.5);
    }
  });

  await t.test("it shows the file that is picked", async () => {
    await typeDate("2030-01-01");
    await pickFile("compact_ephem/data/sb441-n16.ceph");
    await until("about", /sb441-n16/);
    assert.equal(Object.keys(await table()).length, 16);
    assert.match((await table()).Ceres, /^2\.\d+ au/);
    await photograph("asteroids");
    for (const name of ["chains", "overlaps", "equal-granules"]) {
      await pickFile(`formats/v1/${name}.ceph`);
      await until("about", new RegExp(name));
      assert.equal(await text("problem"), "");
    }
  });

  await t.test("a file that cannot be shown is named with the cause, and the last one stays", async () => {
    await press(element("restore"));
    await until("about", /DE440/);
    for (const [path, cause] of [
      ["formats/v1/wrong-checksum.ceph", /wrong-checksum.ceph .*checksum is wrong/],
      ["formats/v1/newer-version.ceph", /newer reader/],
      ["formats/v1/no-tracks.ceph", /no bodies/],
      ["README.md", /README.md cannot be shown/],
    ]) {
      await pickFile(path);
      await until("problem", cause);
      assert.equal(Object.keys(await table()).length, 9);
    }
  });

  await t.test("it fits a telephone", async () => {
    await resize(390, 800);
    await drawn();
    await chooseView("All planets");
    assert.equal(await evaluate("document.documentElement.scrollWidth"), 390);
    await photograph("telephone");
  });

  await t.test("it asked for no other file, and logged no error", () => {
    const of = (method) => events.filter((event) => event.method === method).map(({ params }) => params);
    const urls = of("Network.requestWillBeSent").map(({ request }) => request.url);
    assert.deepEqual(urls.filter((url) => !url.startsWith("data:")), [at("build/orrery/alone.html").href]);
    assert.deepEqual(of("Runtime.exceptionThrown"), []);
    assert.deepEqual(of("Log.entryAdded").filter(({ entry }) => entry.level === "error"), []);
  });
});
