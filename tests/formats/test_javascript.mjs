// The JavaScript reader: `make test-wasm`.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readFileSync, statSync } from "node:fs";
import test from "node:test";
import { setImmediate } from "node:timers/promises";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";

import { EphemerisError, open } from "../../formats/js/ceph.js";

const J2000 = 2451545;
const at = (path) => new URL(`../../${path}`, import.meta.url);
const read = (path) => readFileSync(at(path));
const conformanceFile = (name) => read(`formats/v1/${name}.ceph`);
const distance = (a, b) => Math.hypot(...[0, 1, 2].map((axis) => (a[axis] ?? 0) - b[axis]));
const fine = read("compact_ephem/data/de440.ceph"), coarse = read("formats/js/de440-1km.ceph");

const rows = read("formats/v1/expected.tsv").toString().split(/\r?\n/).slice(1, -1).map((line) => {
  const [file, track, center, t, t2, outcome, ...numbers] = line.split("\t");
  const [value, velocity, acceleration, tolerances, bounds] =
    [0, 3, 6, 9, 12].map((first) => numbers.slice(first, first + 3).map(Number));
  const target = /^-?\d+$/.test(track) ? Number(track) : track;
  const question = center === "signal" ? [track, +t, +t2] : [target, +center, +t, +t2];
  const wanted = [value, velocity, acceleration];
  return { line, file, isSignal: center === "signal", question, outcome, wanted, tolerances, bounds };
});

function checkValues(row, values) {
  values.forEach((value, k) => assert.ok(distance(value, row.wanted[k]) <= row.tolerances[k], row.line));
}

function checkRow(eph, row) {
  if (row.isSignal) return checkValues(row, [0, 1, 2].map((k) => eph.signal(...row.question, k)));
  const state = eph.state(...row.question);
  checkValues(row, [state.slice(0, 3), state.slice(3), eph.acceleration(...row.question)]);
  const { position, velocity, acceleration } = eph.errorBound(...row.question);
  [position, velocity, acceleration].forEach((bound, k) => {
    assert.ok(Math.abs(bound - row.bounds[k]) <= 1e-15 * row.bounds[k], row.line);
  });
}

for (const name of new Set(rows.map((row) => row.file))) {
  test(`the conformance file ${name}`, async () => {
    let eph;
    for (const row of rows.filter((row) => row.file === name)) {
      let outcome = "value";
      try {
        checkRow((eph ??= await open(conformanceFile(name))), row);
      } catch (error) {
        if (!(error instanceof EphemerisError)) throw error;
        outcome = error.code;
      }
      assert.equal(outcome, row.outcome, row.line);
      if (outcome !== "value" || row.isSignal) continue;
      const [target, center, jd, jd2] = row.question;
      const states = eph.states(target, center, Array(300).fill(jd), new Float64Array(300).fill(jd2));
      checkValues(row, [states.slice(-6, -3), states.slice(-3)]);
    }
  });
}

test("it is under 100 kB", () => assert.ok(statSync(at("formats/js/ceph.wasm")).size < 100_000));

test("the two files of DE440 agree within their bounds, date by date and by the spline", async () => {
  const [one, other] = [await open(fine), await open(coarse)];
  const dates = Array.from({ length: 2000 }, (_, i) => 2460000.5 + i / 7);
  for (const { id, segments: [{ center, errorBound }] } of other.tracks()) {
    assert.ok(errorBound.position <= 1 && errorBound.evidence === "proved");
    const states = other.states(id, center, dates);
    for (const i of [0, 777, 1999]) {
      const gap = distance(states.subarray(6 * i), one.state(id, center, dates[i]));
      assert.ok(gap <= errorBound.position + 0.001, `body ${id}: ${gap} km`);
    }
  }
});

test("tracks are listed, and both ends of each segment can be asked for", async () => {
  const [mercury, ...others] = (await open(coarse)).tracks();
  const { center, startJd, stopJd } = mercury.segments[0];
  assert.deepEqual([mercury.id, center, startJd, stopJd, others.length], [1, 0, 2287184.5, 2688976.5, 13]);
  for (const name of ["chains", "overlaps", "equal-granules", "varying-granules", "raw-series"]) {
    const eph = await open(conformanceFile(name));
    for (const { id, segments } of eph.tracks()) {
      for (const { center, startJd, stopJd } of segments.slice(-1)) eph.states(id, center, [startJd, stopJd]);
    }
  }
  const signals = [...(await open(conformanceFile("signals"))).tracks()];
  assert.equal(signals.find(({ name }) => name === "Δ level").kind, "real signal");
  assert.equal(signals.find(({ name }) => name === "earth.z").kind, "complex signal");
});

test("the manual's example runs", () => {
  const input = read("docs/javascript.md").toString().match(/```js\n(.*?)```/s)[1] + "console.log(Math.hypot(x, y, z))";
  const km = Number(execFileSync(process.execPath, ["--input-type=module"], { cwd: at(""), input }));
  assert.ok(km > 356_000 && km < 407_000);
});

test("bytes may come in any view, and are copied", async () => {
  const padded = new Uint8Array([0, 0, 0, ...coarse]);
  const wasm = read("formats/js/ceph.wasm");
  const opening = [open(new DataView(padded.buffer, 3)), open(padded.buffer.slice(3), { wasm })];
  padded.fill(0);
  const wanted = (await open(coarse)).state(9, 0, J2000);
  for (const eph of await Promise.all(opening)) assert.deepEqual(eph.state(9, 0, J2000), wanted);
});

test("a failure is an exception that names its cause, and the file stays usable", async () => {
  const eph = await open(coarse), wanted = eph.state(9, 0, J2000);
  assert.throws(() => eph.state(301, 399, 0), { code: "uncovered", message: /links body 301 to body 399 at JD 0/ });
  assert.throws(() => eph.state("vulcan", 0, J2000), { code: "not found", message: /vulcan/ });
  assert.throws(() => eph.state(9, 0, NaN), { code: "bad argument", message: /not finite/ });
  assert.throws(() => eph.states(9, 0, [J2000, J2000, 0]), { code: "uncovered", index: 2 });
  for (const mistake of [
    () => eph.state(9, 0, new Date()),
    () => eph.state(9, 0, "2451545"),
    () => eph.state(9, J2000),
    () => eph.state(9.5, 0, J2000),
    () => eph.state(2 ** 32 + 9, 0, J2000),
    () => eph.state("pluto\0", 0, J2000),
    () => eph.states(9, 0, J2000),
    () => eph.states(9, 0, [J2000, null]),
    () => eph.states(9, 0, new Float32Array([J2000])),
    () => eph.states(9, 0, [J2000], [0, 0]),
    () => eph.signal("z", 0, 0, 3),
  ]) assert.throws(mistake, TypeError, String(mistake));
  assert.deepEqual([eph.state(9, 0, J2000), eph.states(9, 0, []).length], [wanted, 0]);
  eph.close();
  assert.throws(() => eph.state(9, 0, J2000), { code: "closed" });
  assert.equal(eph.memoryBytes, 0);

  await assert.rejects(open("de440.ceph"), TypeError);
  await assert.rejects(open(new Uint8Array(0)), { code: "damaged" });
  await assert.rejects(async () => (await open(coarse.subarray(0, 9000))).state(301, 3, J2000), { code: "damaged" });
  await assert.rejects(async () => (await open(coarse, { cacheBytes: 500 })).state(9, 0, J2000), { code: "no memory" });
});

test("calls leak no memory, whether they succeed or fail", async () => {
  const eph = await open(conformanceFile("chains")), name = "x".repeat(300), dates = Array(8).fill(J2000);
  const sizes = [200, 2000].map((count) => {
    for (let i = 0; i < count; i++) {
      eph.state(`Plumless${" ".repeat(300)}`, 72, J2000 + 20);
      eph.states(399, 0, dates);
      assert.throws(() => eph.signal(name, 0), EphemerisError);
      assert.throws(() => eph.states(5, 0, dates), EphemerisError);
    }
    return eph.memoryBytes;
  });
  assert.equal(sizes[1], sizes[0]);
});

test("memory keeps to the cache's limit, but for the allocator's rounding", async () => {
  const limit = 10 << 20;
  const [tight, roomy] = await Promise.all([limit, undefined].map(async (cacheBytes) => {
    const eph = await open(fine, { cacheBytes }), before = eph.memoryBytes;
    for (let jd = 2290000; jd < 2688000; jd += 20000) eph.states(301, 3, Array(2000).fill(jd));
    return eph.memoryBytes - before;
  }));
  assert.ok(tight < 1.5 * limit && roomy > 2 * limit, `${tight} and ${roomy} bytes`);
});

test("a file that is closed, dropped or refused gives all its memory back", async (t) => {
  setFlagsFromString("--expose-gc");
  const collect = runInNewContext("gc"), instantiate = WebAssembly.instantiate, memories = [];
  t.after(() => (WebAssembly.instantiate = instantiate));
  WebAssembly.instantiate = async (...parts) => {
    const instance = await instantiate(...parts);
    memories.push(new WeakRef(instance.exports.memory));
    return instance;
  };
  const [closed, kept] = [await open(coarse), await open(coarse)];
  closed.close();
  await open(coarse).then((eph) => void eph.state(9, 0, J2000));
  await open(new Uint8Array(99)).catch(() => {});
  await setImmediate();
  collect();
  assert.deepEqual(memories.map((memory) => Boolean(memory.deref())), [false, true, false, false]);
  assert.deepEqual([closed.memoryBytes, kept.memoryBytes > 0], [0, true]);
});

test("the types declare exactly the methods that there are", async () => {
  const declared = read("formats/js/ceph.d.ts").toString().match(/interface Ephemeris \{(.*?)\n\}/s)[1];
  const names = [...declared.matchAll(/^ {2}(?:readonly )?(\w+)[(:]/gm)].map((match) => match[1]);
  const members = Object.getOwnPropertyNames(Object.getPrototypeOf(await open(coarse)));
  assert.deepEqual(["constructor", ...names], members);
});
