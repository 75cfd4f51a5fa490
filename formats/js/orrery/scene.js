// What a file shows at a date: which bodies, where they are, and the paths that they have come along.
import { EphemerisError } from "ceph";

const BARYCENTER = 0, SUN = 10, MOON = 301;
const MOST_BODIES = 60;
const POINTS_AN_ORBIT = 160;
const OBLIQUITY = (84381.448 / 3600) * (Math.PI / 180);
const COS_OBLIQUITY = Math.cos(OBLIQUITY), SIN_OBLIQUITY = Math.sin(OBLIQUITY);

// A name, a colour and a radius in pixels, by NAIF id. A planet has those of its system's barycentre.
const LOOKS = {
  [BARYCENTER]: ["Barycentre", "#8e9ab5", 2],
  1: ["Mercury", "#b9b2a8", 3],
  2: ["Venus", "#f0d9a0", 4.5],
  3: ["Earth", "#5fa8ff", 5],
  4: ["Mars", "#f0764f", 4],
  5: ["Jupiter", "#e3b084", 9],
  6: ["Saturn", "#e9d28f", 7.5],
  7: ["Uranus", "#8fe0e0", 6],
  8: ["Neptune", "#7089ff", 6],
  9: ["Pluto", "#c9a9c4", 3],
  [SUN]: ["Sun", "#ffd873", 9],
  [MOON]: ["Moon", "#d5d8e0", 3.5],
  // The package's file of asteroids leaves these to NAIF's list of names.
  2000001: ["Ceres"],
  2000002: ["Pallas"],
  2000004: ["Vesta"],
  2000511: ["Davida"],
};
const OTHER_COLORS = ["#8fd6a8", "#f2a2b8", "#9fb8ff", "#f0c674", "#7fd4e0", "#c8a2f2", "#f2a884"];

// The planetary system, 1 to 9, to which a planet, a moon or a barycentre belongs; otherwise 0.
const systemOf = (id) => (id >= 1 && id <= 9 ? id : id >= 100 && id <= 999 ? Math.floor(id / 100) : 0);
const planetOf = (system) => 100 * system + 99;
const isBarycenter = (id) => id >= 1 && id <= 9;
const isPlanet = (id) => id === planetOf(systemOf(id) || NaN);
const isMoon = (id) => systemOf(id) > 0 && !isBarycenter(id) && !isPlanet(id);
const placeInList = (id) => (id === SUN ? 0 : systemOf(id) ? systemOf(id) + (isMoon(id) ? 0.5 : 0) : id ? 10 : 11);
const inEcliptic = ([x, y, z]) =>
  [x, COS_OBLIQUITY * y + SIN_OBLIQUITY * z, COS_OBLIQUITY * z - SIN_OBLIQUITY * y];

function unlessUncovered(ask) {
  try {
    return ask();
  } catch (error) {
    if (error instanceof EphemerisError && error.code === "uncovered") return null;
    throw error;
  }
}

export class Scene {
  #eph;
  #tracks = new Map();
  #trails = new Map();

  constructor(eph) {
    this.#eph = eph;
    for (const track of eph.tracks()) {
      if (track.kind !== "body") break;
      if ((this.isCut = this.#tracks.size === MOST_BODIES)) break;
      this.#tracks.set(track.id, track);
    }
    const segments = [...this.#tracks.values()].flatMap((track) => track.segments);
    if (!segments.length) throw new Error("it holds no bodies");
    this.startJd = segments.reduce((jd, { startJd }) => Math.min(jd, startJd), Infinity);
    this.stopJd = segments.reduce((jd, { stopJd }) => Math.max(jd, stopJd), -Infinity);
    const ids = new Set([...segments.map(({ center }) => center), ...this.#tracks.keys()]);
    // A planet stands for its system's barycentre.
    this.ids = [...ids].filter((id) => !(isBarycenter(id) && ids.has(planetOf(id))));
    this.ids.sort((a, b) => placeInList(a) - placeInList(b));
    const own = segments[0].center;
    this.defaultCenter = ids.has(SUN) ? SUN : this.ids.includes(own) ? own : planetOf(own);
  }

  looks(id) {
    const [name, color, radius] = LOOKS[isPlanet(id) ? systemOf(id) : id] ?? [];
    const given = this.#tracks.get(id)?.name.replace(/\p{Ll}/u, (letter) => letter.toUpperCase());
    return {
      name: name ?? (given || `Body ${id}`),
      color: color ?? OTHER_COLORS[this.ids.indexOf(id) % OTHER_COLORS.length],
      radius: radius ?? 3,
      isBarycenter: isBarycenter(id),
      isSun: id === SUN,
      hasRings: name === "Saturn",
    };
  }

  /** The bodies that the file holds at `jd`, in the ecliptic's axes. Each `trail()` runs from now into the past. */
  bodies(center, jd) {
    return this.ids.flatMap((id) => {
      const isFarMoon = isMoon(id) && systemOf(id) !== systemOf(center) && this.ids.includes(planetOf(systemOf(id)));
      const state = isFarMoon || (id === BARYCENTER && id !== center) ? null : this.#state(id, center, jd);
      if (!state) return [];
      const position = inEcliptic(state), isCenter = id === center;
      return {
        id, position, isCenter, ...this.looks(id),
        distance: Math.hypot(...position),
        speed: Math.hypot(...state.subarray(3)),
        errorBound: this.#eph.errorBound(id, center, jd),
        trail: () => (isCenter ? [] : [position, ...this.#trail(id, center, jd)]),
      };
    });
  }

  #state(id, center, jd) {
    return unlessUncovered(() => this.#eph.state(id, center, jd));
  }

  // Points lie on a fixed grid of dates, so a date near the last one needs few new ones.
  #trail(id, center, jd) {
    const { step, count } = this.#trailSteps(id, center, jd);
    let kept = this.#trails.get(id);
    if (kept?.center !== center || Math.abs(Math.log(kept.step / step)) > 0.3) {
      kept = { center, step, count, points: new Map() };
    }
    const points = new Map();
    for (let k = Math.floor(jd / kept.step); points.size < kept.count; k--) {
      const state = kept.points.has(k) ? null : this.#state(id, center, k * kept.step);
      const point = state ? inEcliptic(state) : kept.points.get(k);
      if (!point) break;
      points.set(k, point);
    }
    this.#trails.set(id, { ...kept, points });
    return points.values();
  }

  // One orbit; or, from a centre that is in orbit itself, a few of the loops that this makes.
  #trailSteps(id, center, jd) {
    const oneOrbit = (days) => ({ step: Math.max(days / POINTS_AN_ORBIT, 1e-6), count: POINTS_AN_ORBIT });
    const parent = this.#tracks.get(id)?.segments.findLast(({ startJd }) => startJd <= jd)?.center;
    const isSatellite = systemOf(center) && systemOf(center) === (systemOf(id) || systemOf(parent));
    const year = (body) => this.#period(this.#tracks.has(systemOf(body)) ? systemOf(body) : body, SUN, jd);
    const [own, centers] = isSatellite ? [] : [id, center].map((body) => (body === SUN || !body ? null : year(body)));
    if (!own || !centers) return oneOrbit(own ?? centers ?? this.#period(id, center, jd) ?? 1);
    const step = Math.min(own, centers) / 90;
    return { step, count: Math.round(Math.min(2.5 * centers, 5 * own) / step) };
  }

  // In days, of the Kepler orbit that has the present acceleration. An open orbit is given a circle's.
  #period(id, center, jd) {
    const state = this.#state(id, center, jd);
    if (!state) return null;
    const r = Math.hypot(...state.subarray(0, 3)), v = Math.hypot(...state.subarray(3));
    const mu = Math.hypot(...this.#eph.acceleration(id, center, jd)) * r * r, a = 1 / (2 / r - (v * v) / mu);
    const days = (2 * Math.PI * (a > 0 ? Math.sqrt(a ** 3 / mu) : r / v)) / 86400;
    return days > 0 ? Math.min(days, this.stopJd - this.startJd) : null;
  }
}
