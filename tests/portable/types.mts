// What a user would write, for `tsc` to check against ceph.d.ts. It is never run.
import { EphemerisError, open } from "../../formats/js/ceph.js";

const eph = await open(new Uint8Array(), { cacheBytes: 1 << 20 });
const states: Float64Array[] = [eph.state(301, "earth", 2451545), eph.states(4, 0, [2451545], new Float64Array(1))];
for (const track of eph.tracks()) {
  const start: number = track.kind === "body" ? track.segments[0].startJd : track.segments[0].start;
}
try {
  // @ts-expect-error: a date is a Julian date
  eph.state(301, 399, new Date());
} catch (error) {
  if (error instanceof EphemerisError && error.code === "uncovered") console.log(error.index);
}
