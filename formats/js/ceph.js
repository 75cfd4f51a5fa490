// The C reader, as WebAssembly. ceph.d.ts describes the API.
//
// Each file has an instance of its own. A WebAssembly memory never shrinks, so only that gives the memory back.

// The enumerations of ceph.h, and the offsets of its structures' fields on wasm32.
const CODES = [null, "damaged", "newer", "not found", "uncovered", "no memory", "bad argument"];
const KINDS = ["body", "real signal", "complex signal"];
const EVIDENCE = ["proved", "sampled", "exact", "unknown"];
const STATE = { bounds: 72, evidence: 96, size: 104 };
const TRACK = { id: 4, name: 8, unit: 16, timeUnit: 24, segmentCount: 32 };
const SEGMENT = { bounds: 16, center: 40, evidence: 44 };

const J2000_JD = 2451545;
const DAY_SECONDS = 86400;
const DEFAULT_CACHE_BYTES = 2 ** 28;
const MOST_BYTES = 2 ** 32 - 1;

export class EphemerisError extends Error {
  constructor(code, message) {
    super(message);
    this.name = "EphemerisError";
    this.code = code;
  }
}

// WebAssembly would turn any argument into some number: 301.5 into 301, and a Date into its milliseconds.
function demand(condition, message) {
  if (!condition) throw new TypeError(message);
}

function demandNumbers(...values) {
  demand(values.every((value) => typeof value === "number"), "a time must be a number, such as a Julian date in TDB");
}

function asBytes(bytes) {
  if (ArrayBuffer.isView(bytes)) return new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.byteLength);
  const isBuffer = Object.prototype.toString.call(bytes) === "[object ArrayBuffer]";
  demand(isBuffer, "open takes the bytes of a file, as an ArrayBuffer or a Uint8Array");
  return new Uint8Array(bytes);
}

function asDates(dates) {
  demand(typeof dates === "object" && Number.isInteger(dates?.length), "the dates must be an array");
  demand(!(dates instanceof Float32Array), "a Float32Array resolves a Julian date only to six hours");
  if (!(dates instanceof Float64Array)) for (let i = 0; i < dates.length; i++) demandNumbers(dates[i]);
  return dates;
}

// The Julian date of a segment's end, moved towards `side` (1 or -1) until rounding has not left it outside.
function innerJd(seconds, side) {
  const days = Math.round(seconds / DAY_SECONDS), rest = seconds - days * DAY_SECONDS;
  let jd = J2000_JD + days + rest / DAY_SECONDS;
  while (side * ((jd - (J2000_JD + days)) * DAY_SECONDS - rest) < 0) {
    jd += side * Math.max(Math.abs(jd), 1) * Number.EPSILON;
  }
  return jd;
}

class Ephemeris {
  #exports;
  #file = 0;
  #result; // the address of room for any one result
  #view;

  constructor(exports, bytes, cacheBytes) {
    this.#exports = exports;
    this.#result = this.#allocate(STATE.size);
    const copy = this.#allocate(bytes.length);
    new Uint8Array(exports.memory.buffer).set(bytes, copy);
    const status = exports.ceph_open(this.#result, copy, bytes.length, cacheBytes);
    this.#file = this.#unsigned(0);
    this.#check(status);
  }

  state(target, center, jd, jd2 = 0) {
    this.#askBody(target, center, jd, jd2, 1);
    return this.#doubles(0, 6);
  }

  states(target, center, jd, jd2) {
    const ids = [this.#id(target), this.#id(center)];
    const count = asDates(jd).length;
    demand(jd2 === undefined || asDates(jd2).length === count, "jd and jd2 differ in length");
    const whole = this.#allocate(64 * count), part = whole + 8 * count, rows = part + 8 * count;
    const doublesAt = (address, length) => new Float64Array(this.#c.memory.buffer, address, length);
    try {
      doublesAt(whole, count).set(jd);
      if (jd2) doublesAt(part, count).set(jd2);
      this.#check(this.#c.ceph_body_batch(this.#file, ...ids, whole, jd2 ? part : 0, count, 1, rows, this.#result));
      return doublesAt(rows, 6 * count).slice();
    } catch (error) {
      if (error instanceof EphemerisError) error.index = this.#unsigned(0);
      throw error;
    } finally {
      this.#c.free(whole);
    }
  }

  acceleration(target, center, jd, jd2 = 0) {
    this.#askBody(target, center, jd, jd2, 2);
    return this.#doubles(48, 3);
  }

  errorBound(target, center, jd, jd2 = 0) {
    this.#askBody(target, center, jd, jd2, 0);
    return this.#errorBound(STATE);
  }

  signal(name, t, t2 = 0, derivative = 0) {
    demandNumbers(t, t2);
    demand([0, 1, 2].includes(derivative), "the derivative must be 0, 1 or 2");
    this.#withName(name, (text) => this.#c.ceph_signal(this.#file, text, t, t2, derivative, this.#result));
    return this.#doubles(24 * derivative, 2);
  }

  *tracks() {
    this.#check(this.#c.ceph_track_count(this.#file, this.#result));
    for (let number = 0, count = this.#unsigned(0); number < count; number++) yield this.#track(number);
  }

  get memoryBytes() {
    return this.#exports?.memory.buffer.byteLength ?? 0;
  }

  close() {
    this.#exports = this.#view = undefined;
  }

  get #c() {
    if (!this.#exports) throw new EphemerisError("closed", "the file is closed");
    return this.#exports;
  }

  #askBody(target, center, jd, jd2, order) {
    demandNumbers(jd, jd2);
    this.#check(this.#c.ceph_body(this.#file, this.#id(target), this.#id(center), jd, jd2, order, this.#result));
  }

  #id(body) {
    if (typeof body !== "string") {
      demand(typeof body === "number" && body === (body | 0), "a body must be a NAIF id of 32 bits, or a name");
      return body;
    }
    this.#withName(body, (text) => this.#c.ceph_find_body(this.#file, text, this.#result));
    return this.#unsigned(0) | 0;
  }

  #track(number) {
    this.#check(this.#c.ceph_track_at(this.#file, number, this.#result));
    const kind = KINDS[this.#unsigned(0)], name = this.#text(TRACK.name), length = this.#unsigned(TRACK.segmentCount);
    const track = kind === "body"
      ? { kind, id: this.#unsigned(TRACK.id) | 0, name }
      : { kind, name, unit: this.#text(TRACK.unit), timeUnit: this.#text(TRACK.timeUnit) };
    track.segments = Array.from({ length }, (_, segment) => {
      this.#check(this.#c.ceph_segment_at(this.#file, number, segment, this.#result));
      const [start, stop] = this.#doubles(0, 2), errorBound = this.#errorBound(SEGMENT);
      if (kind !== "body") return { start, stop, errorBound };
      const center = this.#unsigned(SEGMENT.center) | 0;
      return { center, startJd: innerJd(start, 1), stopJd: innerJd(stop, -1), errorBound };
    });
    return track;
  }

  #check(status) {
    if (!status) return;
    const message = new Uint8Array(this.#c.memory.buffer, this.#c.ceph_message(this.#file) >>> 0);
    throw new EphemerisError(CODES[status], new TextDecoder().decode(message.subarray(0, message.indexOf(0))));
  }

  #allocate(size) {
    const address = size <= MOST_BYTES && this.#c.malloc(size || 1) >>> 0;
    if (!address) throw new EphemerisError("no memory", `there is no room for ${size} bytes`);
    return address;
  }

  #withName(name, call) {
    demand(typeof name === "string" && !name.includes("\0"), "a name must be a string, without a zero character");
    const bytes = new TextEncoder().encode(`${name}\0`), address = this.#allocate(bytes.length);
    new Uint8Array(this.#c.memory.buffer).set(bytes, address);
    const status = call(address);
    this.#c.free(address);
    this.#check(status);
  }

  // The fields of the latest result. A memory that grows leaves its old buffer empty.

  get #fields() {
    if (!this.#view?.buffer.byteLength) this.#view = new DataView(this.#c.memory.buffer, this.#result);
    return this.#view;
  }

  #unsigned(offset) {
    return this.#fields.getUint32(offset, true);
  }

  #doubles(offset, count) {
    const fields = this.#fields, values = new Float64Array(count);
    for (let i = 0; i < count; i++) values[i] = fields.getFloat64(offset + 8 * i, true);
    return values;
  }

  #text(offset) {
    const bytes = new Uint8Array(this.#c.memory.buffer, this.#unsigned(offset), this.#unsigned(offset + 4));
    return new TextDecoder("utf-8", { ignoreBOM: true }).decode(bytes);
  }

  #errorBound({ bounds, evidence }) {
    const [position, velocity, acceleration] = this.#doubles(bounds, 3);
    return { position, velocity, acceleration, evidence: EVIDENCE[this.#unsigned(evidence)] };
  }
}

async function compileNeighbour() {
  const url = new URL("ceph.wasm", import.meta.url);
  try {
    if (url.protocol === "file:" && globalThis.process?.versions?.node) {
      const files = "node:fs/promises"; // in a variable, so that bundlers leave it alone
      return await WebAssembly.compile(await (await import(files)).readFile(url));
    }
    const response = await fetch(url);
    if (!response.ok) throw new Error(`HTTP status ${response.status}`);
    return await WebAssembly.compile(await response.arrayBuffer());
  } catch (cause) {
    throw new Error(`cannot load ${url}, which \`make wasm\` builds: ${cause.message}`, { cause });
  }
}

// Some C libraries link their file output along with snprintf. The reader never calls it.
const IMPORTS = { wasi_snapshot_preview1: { fd_close() {}, fd_seek() {}, fd_write() {} } };
let neighbour;

export async function open(bytes, { wasm, cacheBytes = DEFAULT_CACHE_BYTES } = {}) {
  const copy = asBytes(bytes).slice(); // the caller may change them while we wait
  demand(Number.isInteger(cacheBytes) && cacheBytes > 0, "cacheBytes must be a positive whole number");
  wasm ??= neighbour ??= await compileNeighbour();
  const module = wasm instanceof WebAssembly.Module ? wasm : await WebAssembly.compile(wasm);
  const { exports } = await WebAssembly.instantiate(module, IMPORTS);
  exports._initialize?.();
  return new Ephemeris(exports, copy, Math.min(cacheBytes, MOST_BYTES));
}
