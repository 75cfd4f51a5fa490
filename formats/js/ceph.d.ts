/** Reads `.ceph` files, in Node and in browsers. States are in km and seconds, in ICRF. Dates are Julian, in TDB. */

export type Bytes = ArrayBuffer | ArrayBufferView;

/** A NAIF id, or a name that the file gives to a body. NAIF's own names are not built in. */
export type Body = number | string;

/** What stands behind a bound. With `"unknown"` it means nothing. */
export type Evidence = "proved" | "sampled" | "exact" | "unknown";

/** The greatest distances from the source's values: in km, km/s and km/s², or in a signal's own units. */
export interface ErrorBound {
  position: number;
  velocity: number;
  acceleration: number;
  evidence: Evidence;
}

export interface BodyTrack {
  kind: "body";
  id: number;
  /** It may be empty. */
  name: string;
  /** The ends are rounded inwards, so both can be asked for. Where segments overlap, the last one counts. */
  segments: { center: number; startJd: number; stopJd: number; errorBound: ErrorBound }[];
}

export interface SignalTrack {
  kind: "real signal" | "complex signal";
  name: string;
  unit: string;
  timeUnit: string;
  segments: { start: number; stop: number; errorBound: ErrorBound }[];
}

/** An argument of the wrong type is a `TypeError`. Every other failure is one of these, and the file stays usable. */
export class EphemerisError extends Error {
  readonly code: "damaged" | "newer" | "not found" | "uncovered" | "no memory" | "bad argument" | "closed";
  /** From `states`: the place of the first date that has no state. */
  readonly index?: number;
}

export interface Ephemeris {
  /** x, y, z, vx, vy, vz of `target` about `center`, at `jd + jd2`. No digit of either part is lost. */
  state(target: Body, center: Body, jd: number, jd2?: number): Float64Array;

  /** Six numbers for each date, in any order. It is quicker than a loop over `state`. */
  states(target: Body, center: Body, jd: ArrayLike<number>, jd2?: ArrayLike<number>): Float64Array;

  acceleration(target: Body, center: Body, jd: number, jd2?: number): Float64Array;

  /** The bound of the state at that date, summed along the chain of segments. */
  errorBound(target: Body, center: Body, jd: number, jd2?: number): ErrorBound;

  /** The real and the imaginary part of a signal, or of a derivative, at `t + t2` on the signal's own axis. */
  signal(name: string, t: number, t2?: number, derivative?: 0 | 1 | 2): Float64Array;

  /** Bodies first. Each is read when it is reached, so a large catalogue can be left early. */
  tracks(): IterableIterator<BodyTrack | SignalTrack>;

  /** All the memory that this file holds, its own bytes included. */
  readonly memoryBytes: number;

  /** Lets go of that memory. Dropping the last reference does so too. */
  close(): void;
}

export interface Options {
  /** The content of `ceph.wasm`, for a bundler or a page that has it. By default it is found beside `ceph.js`. */
  wasm?: Bytes | WebAssembly.Module;
  /** The most memory for what has been decoded. The default is 256 MiB. */
  cacheBytes?: number;
}

/** Opens a copy of `bytes`. The header is checked now, and each other part when it is first used. */
export function open(bytes: Bytes, options?: Options): Promise<Ephemeris>;
