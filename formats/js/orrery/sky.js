// Draws bodies on a canvas. A camera has a `reach` in km, an `azimuth` and a `tilt` in radians, and `squeeze`.

export const AU = 149597870.7;
const FEWEST_AU = 0.02; // a shorter distance is given in km
const TURN = 2 * Math.PI;
const SQUEEZE = 45; // a squeezed distance is true to about 1/45 of the reach, and logarithmic beyond
const TRAIL_SHADES = 16;
const PLATE = "#0b1020";
const FONT = "system-ui, sans-serif";

export function distanceText(km, decimals) {
  if (km < FEWEST_AU * AU) return `${Math.round(km).toLocaleString("en")} km`;
  return `${decimals ? (km / AU).toFixed(decimals) : +(km / AU).toPrecision(3)} au`;
}

function projection({ reach, azimuth, tilt, squeeze }, width, height) {
  const [cosTurn, sinTurn, cosTilt, sinTilt] = [azimuth, tilt].flatMap((angle) => [Math.cos(angle), Math.sin(angle)]);
  const rim = Math.max(40, Math.min(width / 2 - 44, (height / 2 - 76) / Math.max(cosTilt, 0.6)));
  const pixels = (km) => rim * (squeeze ? Math.asinh((SQUEEZE * km) / reach) / Math.asinh(SQUEEZE) : km / reach);
  const turned = (x, y, z) => {
    const right = x * cosTurn + y * sinTurn, away = y * cosTurn - x * sinTurn;
    return [width / 2 + right, height / 2 - away * cosTilt - z * sinTilt, z * cosTilt - away * sinTilt];
  };
  // To the canvas's x and y, and nearness. A `lift` of 0 gives the foot in the ecliptic.
  const project = ([x, y, z], lift = 1) => {
    const km = Math.hypot(x, y, z), scale = km && pixels(km) / km;
    return turned(scale * x, scale * y, scale * z * lift);
  };
  return { rim, pixels, turned, project, cosTilt, width, height };
}

function stroke(pen, points) {
  pen.beginPath();
  for (const [x, y] of points) pen.lineTo(x, y);
  pen.stroke();
}

function disc(pen, x, y, radius, fill) {
  pen.fillStyle = fill;
  pen.beginPath();
  pen.arc(x, y, radius, 0, TURN);
  pen.fill();
}

// Round distances, far enough apart to be labelled.
function ringDistances(reach, pixels, rim) {
  const unit = reach < 0.1 * AU ? 1 : AU, distances = [];
  let outer = rim + 14;
  for (let power = Math.ceil(Math.log10(reach / unit)), last = power - 5; power > last; power--) {
    for (const km of [5, 2, 1].map((digit) => digit * 10 ** power * unit)) {
      if (pixels(km) < 50 || pixels(km) > outer - 44 || (unit === AU && km < FEWEST_AU * AU)) continue;
      distances.push(km);
      outer = pixels(km);
    }
  }
  return distances;
}

function drawDial(pen, { rim, pixels, turned, cosTilt, width, height }, reach) {
  const ring = (radius) => {
    pen.beginPath();
    pen.ellipse(width / 2, height / 2, radius, radius * cosTilt, 0, 0, TURN);
  };
  const atDegrees = (degrees, radius) =>
    turned(radius * Math.cos((degrees * TURN) / 360), radius * Math.sin((degrees * TURN) / 360), 0);
  Object.assign(pen, { font: `10px ${FONT}`, textAlign: "center", textBaseline: "middle", lineWidth: 1 });
  ring(rim);
  Object.assign(pen, { fillStyle: PLATE, strokeStyle: "#6b5a38" }).fill();
  pen.stroke();
  pen.fillStyle = "#a08a5c";
  for (let degrees = 0; degrees < 360; degrees += 2) {
    stroke(pen, [atDegrees(degrees, rim), atDegrees(degrees, rim + (degrees % 30 ? (degrees % 10 ? 3 : 6) : 11))]);
    if (degrees % 30 === 0 && cosTilt > 0.3) pen.fillText(`${degrees}°`, ...atDegrees(degrees, rim + 28).slice(0, 2));
  }
  Object.assign(pen, { fillStyle: "#7885ab", strokeStyle: "#39466e" });
  pen.setLineDash([1, 4]);
  for (const km of ringDistances(reach, pixels, rim)) {
    ring(pixels(km));
    pen.stroke();
    if (cosTilt > 0.3) pen.fillText(distanceText(km), width / 2, height / 2 + pixels(km) * cosTilt + 7);
  }
  pen.setLineDash([]);
}

// It fades with age.
function drawTrail(pen, points, color) {
  const length = Math.ceil(points.length / TRAIL_SHADES);
  pen.strokeStyle = color;
  for (let first = 0; first < points.length; first += length) {
    const youth = 1 - first / points.length;
    Object.assign(pen, { globalAlpha: 0.14 + 0.76 * youth ** 2, lineWidth: 1 + 0.8 * youth ** 2 });
    stroke(pen, points.slice(first, first + length + 1));
  }
  Object.assign(pen, { globalAlpha: 1, lineWidth: 1 });
}

function drawBody(pen, { place: [x, y], radius, color, isSun, hasRings }, toSun) {
  if (isSun) {
    const glow = pen.createRadialGradient(x, y, 0, x, y, 5 * radius);
    [[0, "ff"], [0.22, "70"], [0.5, "1c"], [1, "00"]].forEach(([at, alpha]) => glow.addColorStop(at, `#ffb84d${alpha}`));
    disc(pen, x, y, 5 * radius, glow);
    return disc(pen, x, y, radius, "#fff1c2");
  }
  const [litX, litY] = [x + 0.6 * radius * Math.cos(toSun), y + 0.6 * radius * Math.sin(toSun)];
  const shading = pen.createRadialGradient(litX, litY, 0.6 * radius, litX, litY, 2 * radius);
  shading.addColorStop(0, color);
  shading.addColorStop(1, "#10152a");
  disc(pen, x, y, radius, shading);
  if (!hasRings) return;
  Object.assign(pen, { strokeStyle: `${color}b0`, lineWidth: 1.5 }).beginPath();
  pen.ellipse(x, y, 1.9 * radius, 0.6 * radius, -0.35, -0.32 * Math.PI, 1.32 * Math.PI);
  pen.stroke();
}

// Each label takes the first side of its body that is free, or is left out.
function drawLabels(pen, bodies) {
  Object.assign(pen, { font: `12px ${FONT}`, textAlign: "center", strokeStyle: PLATE, lineWidth: 3 });
  pen.lineJoin = "round";
  const taken = bodies.map(({ place: [x, y], radius }) => [x, y, radius, radius]);
  for (const { place: [x, y], name, color, radius, hasRings } of bodies) {
    const half = pen.measureText(name).width / 2, across = half + radius * (hasRings ? 1.9 : 1) + 5, down = radius + 10;
    const free = [[x + across, y], [x - across, y], [x, y - down], [x, y + down]].find(([left, top]) =>
      taken.every(([a, b, wide, high]) => Math.abs(a - left) > wide + half + 2 || Math.abs(b - top) > high + 7));
    if (!free) continue;
    taken.push([...free, half, 7]);
    pen.fillStyle = color;
    pen.strokeText(name, ...free);
    pen.fillText(name, ...free);
  }
}

export function draw(canvas, camera, bodies) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const view = projection(camera, width, height);
  canvas.width = Math.round(width * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  drawDial(pen, view, camera.reach);

  const placed = bodies.map((body) => ({ ...body, place: view.project(body.position) }));
  const isInSight = (pixels) => pixels > 4 && pixels < 1.1 * view.rim;
  const shown = placed.filter(({ isCenter, distance }) => isCenter || isInSight(view.pixels(distance)));
  for (const { trail, color, place, position } of shown) {
    drawTrail(pen, trail().map((point) => view.project(point)), color);
    pen.strokeStyle = `${color}70`;
    stroke(pen, [place, view.project(position, 0)]);
  }
  const sun = placed.find(({ isSun }) => isSun)?.place ?? [0, 0];
  for (const body of [...shown].sort((a, b) => a.place[2] - b.place[2])) {
    drawBody(pen, body, Math.atan2(sun[1] - body.place[1], sun[0] - body.place[0]));
  }
  drawLabels(pen, shown);
}
