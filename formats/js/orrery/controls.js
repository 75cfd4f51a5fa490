// The page's state, and the controls that change it.
import { open } from "ceph";
import { Scene } from "scene";
import { AU, distanceText, draw } from "sky";

const UNIX_EPOCH_JD = 2440587.5, DAY_MS = 86400e3;
const DE440 = "JPL's DE440";
// Each is offered if the file has the bodies that it `needs`, of which the first is its centre.
const VIEWS = [
  { name: "All planets", needs: [10, 8], reach: 52 * AU, squeeze: true, rate: "365.25" },
  { name: "Inner planets", needs: [10, 399], reach: 1.8 * AU, squeeze: false, rate: "30" },
  { name: "From the Earth", needs: [399, 10], reach: 12 * AU, squeeze: true, rate: "30" },
  { name: "Earth and Moon", needs: [399, 301], reach: 450e3, squeeze: false, rate: "1" },
];

const page = Object.fromEntries([...document.querySelectorAll("[id]")].map((element) => [element.id, element]));
const camera = { reach: AU, azimuth: 0, tilt: 0.9, squeeze: false };
let wasm, eph, scene, center, view, jd = today();
let lastFrame = null; // its time, while playing
let isFrameDue = false;

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const bytesOf = async (url) => (await fetch(url)).arrayBuffer();

// Dates, in TDB and the proleptic Gregorian calendar

function today() {
  return UNIX_EPOCH_JD + Math.floor(Date.now() / DAY_MS);
}

function dateText(jd) {
  const date = new Date(Math.round((jd - UNIX_EPOCH_JD) * 1440) * 60e3);
  if (Number.isNaN(+date)) return jd.toFixed(1);
  return date.toISOString().replace(/^([+-])0{0,2}/, "$1").replace(/T(..:..).*/, " $1");
}

function parseDate(text) {
  if (/^-?\d{5,}(\.\d*)?$/.test(text)) return Number(text);
  const [, year, month = 1, day = 1, hour = 0, minute = 0] =
    text.match(/^([+-]?\d+)(?:-(\d\d?)-(\d\d?)(?:[ T]([01]?\d|2[0-3]):([0-5]\d))?)?$/) ?? [];
  const date = new Date(0);
  date.setUTCFullYear(+year, month - 1, +day);
  if (date.getUTCMonth() !== month - 1) {
    throw new Error(`“${text}” is not a date such as 2030-01-31 18:00, or a Julian date.`);
  }
  return UNIX_EPOCH_JD + date / DAY_MS + (60 * hour + +minute) / 1440;
}

// Showing the state

function report(problem) {
  page.problem.textContent = problem;
  page.problem.hidden = !problem;
}

function showTable(bodies) {
  const others = bodies.filter(({ isCenter }) => !isCenter);
  while (page.bodies.rows.length > others.length) page.bodies.deleteRow(-1);
  others.forEach(({ id, name, color, distance, speed, isBarycenter }, number) => {
    const row = page.bodies.rows[number] ?? page.bodies.insertRow();
    [name, distanceText(distance, 6), speed.toFixed(2)].forEach((text, cell) => {
      (row.cells[cell] ?? row.insertCell()).textContent = text;
    });
    row.title = `NAIF id ${id}${isBarycenter ? ", the barycentre of its system" : ""}. Click to centre it.`;
    row.dataset.id = id;
    row.style.setProperty("--color", color);
  });
  const evidence = new Set(others.map(({ errorBound }) => errorBound.evidence));
  const km = Math.max(...others.map(({ errorBound }) => errorBound.position));
  const [value, unit] = km < 1 ? [1000 * km, "m"] : [km, "km"];
  const last = 10 ** (Math.floor(Math.log10(value || 1)) - 1), bound = +(Math.ceil(value / last) * last).toPrecision(2);
  const how = evidence.has("sampled") ? "by sampling" : "by proof";
  page.bound.textContent = !others.length ? "The file links no body to this centre at this date."
    : evidence.has("unknown") ? "The file gives no bound on these positions."
    : `Each position is within ${bound} ${unit} of the file's source, ${how}.`;
}

function frame(time) {
  isFrameDue = false;
  if (lastFrame !== null) {
    const wanted = jd + (page.rate.value * clamp(time - lastFrame, 0, 250)) / 1000;
    jd = clamp(wanted, scene.startJd, scene.stopJd);
    lastFrame = jd === wanted ? time : null;
  }
  if (document.activeElement !== page.date) page.date.value = dateText(jd);
  page.jd.textContent = `TDB · JD ${jd.toFixed(3)}`;
  page.slider.value = jd;
  page.slider.ariaValueText = dateText(jd);
  page.center.value = center;
  page.zoom.value = -Math.log10(camera.reach);
  page.squeeze.checked = camera.squeeze;
  for (const button of page.views.children) button.ariaPressed = button.textContent === view?.name;
  let bodies = [];
  try {
    draw(page.sky, camera, (bodies = scene.bodies(center, jd)));
  } catch (error) {
    draw(page.sky, camera, (bodies = []));
    report(`This date cannot be shown: ${error.message}.`);
    lastFrame = null;
  }
  showTable(bodies);
  page.play.textContent = lastFrame === null ? "Play" : "Pause";
  if (lastFrame !== null) redraw();
}

function redraw() {
  if (scene && !isFrameDue) isFrameDue = Boolean(requestAnimationFrame(frame));
}

// Changing it

function setDate(wanted) {
  jd = clamp(wanted, scene.startJd, scene.stopJd);
}

function setReach(km) {
  camera.reach = clamp(km, 10 ** -page.zoom.max, 10 ** -page.zoom.min);
}

function setView(chosen) {
  view = chosen;
  [center] = view.needs;
  Object.assign(camera, { reach: view.reach, squeeze: view.squeeze });
  page.rate.value = view.rate;
}

// With all the bodies in sight.
function setCenter(id) {
  const distances = scene.bodies(id, jd).map(({ distance }) => distance).filter(Boolean);
  [center, view] = [id, null];
  setReach(1.3 * Math.max(...distances, 0) || AU);
  camera.squeeze = camera.reach > 15 * Math.min(...distances);
}

// For a file without the planets. Playing all of it takes at least half a minute.
function setOwnView() {
  setCenter(scene.defaultCenter);
  const rates = [...page.rate.options].map(({ value }) => +value).filter((days) => days > 0 && days <= 30);
  page.rate.value = rates.findLast((days) => 30 * days <= scene.stopJd - scene.startJd) ?? rates[0];
}

// The present file stays unless the new one can be shown.
async function load(name, reading) {
  try {
    const bytes = await reading, opened = await open(bytes, { wasm }), shown = new Scene(opened);
    const isHeld = shown.startJd <= jd && jd <= shown.stopJd, date = isHeld ? jd : (shown.startJd + shown.stopJd) / 2;
    shown.bodies(shown.defaultCenter, date);
    eph?.close();
    [eph, scene, jd] = [opened, shown, date];
    const size = `${Math.ceil(bytes.byteLength / 1000).toLocaleString("en")} kB`;
    page.about.textContent = `${name}, in ${size}.${scene.isCut ? " Only its first bodies are shown." : ""}`;
  } catch (error) {
    return report(`${name} cannot be shown: ${error.message}.`);
  }
  report("");
  page.restore.hidden = name === DE440;
  Object.assign(page.slider, { min: scene.startJd, max: scene.stopJd });
  [page.first.textContent] = dateText(scene.startJd).split(" ");
  [page.last.textContent] = dateText(scene.stopJd).split(" ");
  page.today.disabled = today() < scene.startJd || today() > scene.stopJd;
  page.center.replaceChildren(...scene.ids.map((id) => new Option(scene.looks(id).name, id)));
  const views = VIEWS.filter(({ needs }) => needs.every((id) => scene.ids.includes(id)));
  page.views.replaceChildren(...views.map((offered) => {
    const button = Object.assign(document.createElement("button"), { textContent: offered.name });
    on(button, "click", () => setView(offered));
    return button;
  }));
  if (views.length) setView(views[0]);
  else setOwnView();
  redraw();
}

function on(element, type, act) {
  element.addEventListener(type, (event) => {
    try {
      report("");
      act(event);
    } catch (error) {
      report(error.message);
    }
    redraw();
  }, { passive: false });
}

function listen(de440) {
  const loadFile = (file) => file && load(file.name, file.arrayBuffer());
  on(page.choose, "click", () => page.file.click());
  on(page.file, "change", () => (loadFile(page.file.files[0]), (page.file.value = "")));
  on(page.restore, "click", () => load(DE440, bytesOf(de440)));
  on(window, "dragover", (event) => event.preventDefault());
  on(window, "drop", (event) => (event.preventDefault(), loadFile(event.dataTransfer.files[0])));

  on(page.play, "click", () => (lastFrame = lastFrame === null ? performance.now() : null));
  on(page.today, "click", () => setDate(today()));
  on(page.slider, "input", () => setDate(+page.slider.value));
  on(page.slider, "keydown", (event) => {
    const sign = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (!sign) return;
    event.preventDefault(); // the browser's own step is a hundredth of the span
    setDate(jd + (sign * Math.abs(page.rate.value)) / 10);
  });
  on(page.date, "focus", () => (lastFrame = null));
  on(page.date, "change", () => {
    const text = page.date.value.trim();
    page.date.blur();
    const wanted = parseDate(text);
    if (wanted < scene.startJd || wanted > scene.stopJd) {
      throw new Error(`The file holds only ${dateText(scene.startJd)} to ${dateText(scene.stopJd)}.`);
    }
    jd = wanted;
  });

  on(page.center, "change", () => setCenter(+page.center.value));
  on(page.bodies, "click", (event) => setCenter(+event.target.closest("tr").dataset.id));
  on(page.squeeze, "change", () => (camera.squeeze = page.squeeze.checked));
  on(page.zoom, "input", () => setReach(10 ** -page.zoom.value));
  on(page.sky, "wheel", (event) => (event.preventDefault(), setReach(camera.reach * Math.exp(event.deltaY / 500))));
  let pointer;
  on(page.sky, "pointerdown", (event) => page.sky.setPointerCapture((pointer = event).pointerId));
  page.sky.addEventListener("pointermove", (event) => {
    if (!page.sky.hasPointerCapture(event.pointerId) || event.pointerId !== pointer.pointerId) return;
    camera.azimuth -= (event.clientX - pointer.clientX) / 200;
    camera.tilt = clamp(camera.tilt - (event.clientY - pointer.clientY) / 200, 0, Math.PI / 2);
    pointer = event;
    redraw();
  });
  new ResizeObserver(redraw).observe(page.sky);
}

export async function start(wasmUrl, de440Url) {
  try {
    wasm = await WebAssembly.compile(await bytesOf(wasmUrl));
  } catch (error) {
    return report(`This browser cannot run the reader, which needs WebAssembly with SIMD: ${error.message}`);
  }
  await load(DE440, bytesOf(de440Url));
  listen(de440Url);
}
