// Draws the map that explorer.py describes. Names reach the page only as text, never as markup.
const element = (id) => document.getElementById(id);
const data = JSON.parse(element("map-data").textContent);
const canvas = element("map"), tip = element("tip"), found = element("found");

async function unpack(text, Kind) {
  const bytes = new Blob([Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0))]);
  const stream = bytes.stream().pipeThrough(new DecompressionStream("deflate"));
  return new Kind(await new Response(stream).arrayBuffer());
}

const grid = await unpack(data.grid, Uint16Array), sure = await unpack(data.sure, Uint8Array);
const profiles = await unpack(data.profiles, Float32Array), taste = data.taste;
const byAnswers = data.by === "answers", byChoices = data.by === "choices";
const generosity = taste && (await unpack(taste.users, Float32Array));
const nUsers = data.users.length, nRows = data.rows.length;
const ends = data.sizes.map((_, at) => data.sizes.slice(0, at + 1).reduce((a, b) => a + b));
const classOf = (user) => ends.findIndex((end) => user < end) + 1;
const signed = (value) => (value >= 0 ? "+" : "") + value.toFixed(2);
const percent = (share) => `${Math.round(100 * share)}%`;
const TOP = 26, GAP = 5, ROW = Math.max(16, Math.min(44, Math.floor(360 / nRows)));

let first = 0, stop = nUsers, left = 0, columns = [], marked = {};

// What a band of users made of a row's item. Answers cannot be averaged, so one user stands for it.
function cell(row, from, to) {
  if (byAnswers) return { code: grid[row * nUsers + from] };
  if (byChoices) {
    const n = grid.subarray(row * nUsers + from, row * nUsers + to).filter(Boolean).length;
    return { n, share: n / (to - from) };
  }
  let n = 0, rating = 0, expected = 0;
  for (let user = from; user < to; user++) {
    const code = grid[row * nUsers + user];
    if (!code) continue;
    n += 1;
    rating += taste.levels[code - 1];
    expected += generosity[user] + taste.items[row];
  }
  return { n, rating: rating / n, difference: (rating - expected) / n };
}

function colour(row, { code, n, rating, difference, share }) {
  if (byAnswers) return code ? data.colours[row][code - 1] : data.gap;
  if (taste && !n) return data.gap;
  const [low, high] = data.range, value = byChoices ? share : taste.raw ? rating : difference;
  return data.shades[Math.round(64 * Math.min(1, Math.max(0, (value - low) / (high - low))))];
}

function draw() {
  const width = canvas.clientWidth, height = TOP + nRows * ROW, ratio = devicePixelRatio;
  Object.assign(canvas, { width: width * ratio, height: height * ratio });
  canvas.style.height = `${height}px`;
  const pen = canvas.getContext("2d");
  pen.scale(ratio, ratio);
  Object.assign(pen, { font: "12px system-ui, sans-serif", textBaseline: "middle" });
  left = Math.min(width * 0.4, 10 + Math.max(...data.names.map((n) => pen.measureText(n).width)));
  const blocks = ends
    .map((end, at) => [at + 1, Math.max(first, end - data.sizes[at]), Math.min(stop, end)])
    .filter(([, from, to]) => from < to);
  const perUser = (width - left - GAP * (blocks.length - 1)) / (stop - first);
  const band = Math.ceil((stop - first) / data.columns);
  columns = [];
  blocks.forEach(([number, from, to], place) => {
    const x = (user) => Math.round(left + GAP * place + (user - first) * perUser);
    const count = Math.max(1, Math.round((to - from) / band));
    const edge = (at) => from + Math.ceil((at * (to - from)) / count);
    for (let at = 0; at < count; at++) {
      columns.push({ from: edge(at), to: edge(at + 1), x: x(edge(at)), end: x(edge(at + 1)) });
    }
    pen.fillStyle = "#333";
    pen.fillRect(x(from), 0, Math.max(x(to) - x(from), 1), TOP - 4);
    Object.assign(pen, { fillStyle: "#fff", textAlign: "center" });
    pen.fillText(x(to) - x(from) > 55 ? `class ${number}` : number, (x(from) + x(to)) / 2, 11);
  });
  data.names.forEach((name, row) => {
    const y = TOP + row * ROW, gap = row && data.blocks[row] !== data.blocks[row - 1] ? 3 : 0;
    Object.assign(pen, { fillStyle: "#1c1c1c", textAlign: "right" });
    pen.fillText(name, left - 6, y + ROW / 2, left - 8);
    for (const { from, to, x, end } of columns) {
      pen.fillStyle = colour(row, cell(row, from, to));
      pen.fillRect(x, y + gap, Math.max(end - x, 1), ROW - gap);
    }
  });
  pen.lineWidth = 2;
  if (marked.row >= 0) pen.strokeRect(1, TOP + marked.row * ROW, width - 2, ROW);
  const own = columns.find(({ from, to }) => from <= marked.user && marked.user < to);
  if (own) pen.strokeRect(own.x, TOP, own.end - own.x, nRows * ROW - 1);
  const each = band === 1 ? "one user" : byAnswers ? `one user in ${band}` : `about ${band} users`;
  element("view").textContent = `Users ${first + 1} to ${stop} of ${nUsers}; a column is ${each}`;
}

function show(from, count) {
  count = Math.round(Math.min(nUsers, Math.max(count, 10)));
  first = Math.round(Math.min(Math.max(from, 0), nUsers - count));
  stop = first + count;
  draw();
}

function zoom(factor, around = 0.5) {
  const count = stop - first;
  show(first + around * count * (1 - factor), count * factor);
}

const describeUser = (user) => `User ${data.users[user]}: class ${classOf(user)}, ${sure[user]}% sure`;

function describeCell(row, { from, to }) {
  const { code, n, rating, difference } = cell(row, from, to), isOne = byAnswers || to - from === 1;
  const who = isOne ? describeUser(from) : `${to - from} users of class ${classOf(from)}`;
  let what = code ? data.choices[row][code - 1] : "missing";
  if (byChoices) what = isOne ? (n ? "Chose it" : "Did not choose it") : `${n} chose it`;
  if (taste) {
    const given = isOne ? `Rated ${+rating.toFixed(3)}` : `${n} rated it, ${rating.toFixed(2)} on average`;
    what = n ? `${given}: ${signed(difference)} from expected` : "Not rated";
  }
  const whole = byAnswers ? "" : `\nThe class: ${describeEffect(classOf(from) - 1, data.rows[row])}`;
  return `${data.titles[data.rows[row]]}\n${who}\n${what}${whole}`;
}

function describeEffect(ofClass, item) {
  const place = ofClass * data.items.length + item;
  const [n, value, low, high] = profiles.subarray(4 * place, 4 * place + 4);
  const range = (written) => `(${written(low)} to ${written(high)})`;
  if (byAnswers) return `most often ${data.commonest[place]}, ${percent(value)} ${range(percent)}`;
  if (byChoices) return `${value.toFixed(1)} times as often ${range((v) => v.toFixed(1))}, ${n} chose it`;
  return n ? `${signed(value)} from expected ${range(signed)}, ${n} rated it` : "nobody rated it";
}

function add(parent, tag, text = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text }));
}

function showUser(user) {
  marked = { user };
  add(found, "p", describeUser(user));
  show(user - 20, 41);
}

function showItem(item) {
  marked = { row: data.rows.indexOf(item) };
  const absent = marked.row < 0 ? " is not among the rows drawn" : "";
  add(found, "p", `${data.titles[item]} (id ${data.items[item]})${absent}`);
  const list = add(found, "ul");
  data.sizes.forEach((_, at) => add(list, "li", `Class ${at + 1}: ${describeEffect(at, item)}`));
  draw();
}

function lookUp(query) {
  const plain = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
  const wanted = plain(query.trim()), words = wanted.split(/\s+/), hits = [];
  data.users.forEach((id, user) => {
    if (plain(id) === wanted) hits.push([`User ${id}`, () => showUser(user)]);
  });
  const items = [...data.items.keys()];
  const exact = items.filter((at) => [data.items[at], data.titles[at]].map(plain).includes(wanted));
  const near = () => items.filter((at) => words.every((w) => plain(data.titles[at]).includes(w)));
  for (const item of exact.length || hits.length || !wanted ? exact : near()) {
    hits.push([data.titles[item], () => showItem(item)]);
  }
  found.replaceChildren();
  if (hits.length === 1) return hits[0][1]();
  add(found, "p", hits.length ? `${hits.length} match:` : `No user or item matches "${query}".`);
  for (const [name, choose] of hits.slice(0, 20)) {
    add(found, "button", name).onclick = () => (found.replaceChildren(), choose());
  }
}

let dragged = null;
const along = (event) => Math.max(0, (event.offsetX - left) / (canvas.clientWidth - left));
canvas.onpointerdown = (event) => (dragged = { at: along(event), first });
canvas.onpointerup = () => (dragged = null);
canvas.onpointerleave = () => ((dragged = null), (tip.hidden = true));
canvas.onpointermove = (event) => {
  if (dragged) show(dragged.first + (dragged.at - along(event)) * (stop - first), stop - first);
  const row = Math.floor((event.offsetY - TOP) / ROW);
  const column = columns.find(({ x, end }) => x <= event.offsetX && event.offsetX < end);
  tip.hidden = !column || row < 0 || row >= nRows;
  if (tip.hidden) return;
  tip.textContent = describeCell(row, column);
  tip.style.left = `${Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 20)}px`;
  tip.style.top = `${Math.min(event.clientY + 14, innerHeight - tip.offsetHeight - 4)}px`;
};
canvas.ondblclick = (event) => zoom(1 / 3, along(event));
canvas.addEventListener("wheel", (event) => {
  if (!event.ctrlKey) return; // the plain wheel scrolls the page
  event.preventDefault();
  zoom(event.deltaY > 0 ? 1.25 : 0.8, along(event));
});
element("zoom-in").onclick = () => zoom(0.5);
element("zoom-out").onclick = () => zoom(2);
element("reset").onclick = () => ((marked = {}), found.replaceChildren(), show(0, nUsers));
element("tools").onsubmit = (event) => (event.preventDefault(), lookUp(element("search").value));
data.keys?.forEach((key, row) => {
  const line = add(element("key"), "div", `${data.names[row]}:`);
  for (const [name, shade] of key) {
    add(line, "i").style.background = shade;
    line.append(name);
  }
});
addEventListener("resize", draw);
draw();
