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
const arrays = {};
for (const [name, text] of Object.entries(data.arrays)) arrays[name] = await unpack(text, Float32Array);
const nUsers = data.users.length, nRows = data.rows.length;
const ends = data.sizes.map((_, at) => data.sizes.slice(0, at + 1).reduce((a, b) => a + b));
const classOf = (user) => ends.findIndex((end) => user < end) + 1;
const signed = (value) => (value >= 0 ? "+" : "") + value.toFixed(data.digits);
const times = (value) => value.toFixed(value < 0.095 || Math.abs(value - 1) < 0.05 ? 2 : 1);
const percent = (share) => `${Math.round(100 * share)}%`;
const TOP = 26, GAP = 5, ROW = Math.max(16, Math.min(44, Math.floor(360 / nRows)));

const MOST_MATCHES = 20, TAP = 6; // a pointer that moves fewer pixels than this is not dragging

let first = 0, stop = nUsers, left = 0, right = 0, columns = [], marked = {}, pointer = null;

const codes = (row, from, to) => grid.subarray(row * nUsers + from, row * nUsers + to);
function shade(value) {
  const [low, high] = data.range, along = Math.min(1, Math.max(0, (value - low) / (high - low)));
  return data.shades[Math.round((data.shades.length - 1) * along)];
}

// Each way of grouping gives the colour and the words of a band's cell, and of a class's effect.
const way = {
  taste: {
    cell(row, from, to) {
      let n = 0, rating = 0, expected = 0;
      codes(row, from, to).forEach((code, at) => {
        if (!code) return;
        n += 1;
        rating += data.levels[code - 1];
        expected += arrays.generosity[from + at] + arrays.quality[row];
      });
      if (!n) return { colour: data.gap, words: "Not rated" };
      const mean = rating / n, difference = (rating - expected) / n;
      const given = to - from === 1
        ? `Rated ${+mean.toPrecision(6)}` : `${n} rated it, ${mean.toFixed(data.digits)} on average`;
      const words = `${given}: ${signed(difference)} from expected`;
      return { colour: shade(data.raw ? mean : difference), words };
    },
    effect: ({ n, value, range }) =>
      n ? `${signed(value)} from expected ${range(signed)}, ${n} rated it` : "nobody rated it",
    meaning: (band) => `Colour: ${data.meaning}${band > 1 ? ", as a mean over a column's users" : ""}.`,
  },
  choices: {
    cell(row, from, to) {
      const n = codes(row, from, to).filter(Boolean).length, share = n / (to - from);
      if (to - from > 1) return { colour: shade(share), words: `${n} chose it (${percent(share)})` };
      return { colour: shade(share), words: n ? "Chose it" : "Did not choose it" };
    },
    effect: ({ n, size, value, range }) =>
      `${times(value)} times as likely to choose it as everyone ${range(times)}, ` +
      `${n} chose it (${percent(n / size)})`,
    meaning: (band) => `Colour: ${band > 1 ? data.meaning : "whether the user chose the item"}.`,
    singleKey: () => [["chose it", shade(1)], ["did not", shade(0)]],
  },
  answers: {
    samples: true, // answers cannot be averaged, so a band's first user stands for it
    cell(row, from) {
      const code = grid[row * nUsers + from];
      if (!code) return { colour: data.gap, words: "missing" };
      return { colour: data.colours[row][code - 1], words: data.choices[row][code - 1] };
    },
    effect: ({ place, value, range }) =>
      `most often ${data.commonest[place]}, ${percent(value)} ${range(percent)}`,
    meaning: () => "Colour: the user's answer.",
  },
}[data.by];

function add(parent, tag, text = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text }));
}

function drawKey(band, hasEffects) {
  const key = element("key"), single = band === 1 && way.singleKey?.();
  key.replaceChildren();
  add(key, "div", way.meaning(band) + (hasEffects ? ` ${data.effectsCaption}` : ""));
  const last = document.createElement("div");
  if (data.shades && !single) {
    const bar = Object.assign(add(last, "span"), { className: "bar" });
    add(bar, "div").style.background = `linear-gradient(to right, ${data.shades})`;
    const ticks = add(bar, "div");
    for (const text of data.ticks) add(ticks, "span", text);
  }
  for (const [lead, entries] of single ? [["", single]] : data.keys) {
    const line = lead ? add(key, "div", lead) : last;
    for (const [name, colour] of entries) {
      add(line, "i").style.background = colour;
      line.append(name);
    }
  }
  key.append(last);
}

// The longest beginning that fits. A canvas would otherwise squeeze the letters.
function clipped(pen, text, room) {
  let kept = text;
  for (let n = text.length - 1; n > 0 && pen.measureText(kept).width > room; n--) {
    kept = `${text.slice(0, n).trimEnd()}…`;
  }
  return kept;
}

function drawClass(pen, at, x, width, texts) {
  pen.fillStyle = "#333";
  pen.fillRect(x, 0, Math.max(width, 1), TOP - 4);
  Object.assign(pen, { fillStyle: "#fff", textAlign: "center" });
  const text = [...texts, data.tags[at]].find((each) => pen.measureText(each).width < width - 2);
  pen.fillText(text ?? "", x + width / 2, 11);
}

function drawEffects(pen, each) {
  data.tags.forEach((_, at) => {
    drawClass(pen, at, right + GAP + at * each, each - 2, []);
    pen.fillStyle = "#f4f4f4";
    pen.fillRect(right + GAP + at * each, TOP, each - 2, nRows * ROW);
  });
  for (const [at, row, text, colour, ink] of data.effects) {
    const x = right + GAP + at * each, y = TOP + row * ROW;
    pen.fillStyle = colour ?? "#f4f4f4";
    pen.fillRect(x, y, each - 2, ROW);
    pen.fillStyle = ink;
    pen.fillText(text, x + each / 2 - 1, y + ROW / 2);
  }
}

function draw() {
  const width = canvas.clientWidth, height = TOP + nRows * ROW, ratio = devicePixelRatio;
  Object.assign(canvas, { width: width * ratio, height: height * ratio });
  canvas.style.height = `${height}px`;
  const pen = canvas.getContext("2d");
  pen.scale(ratio, ratio);
  Object.assign(pen, { font: "12px system-ui, sans-serif", textBaseline: "middle" });
  // On a phone the effects would leave no room for the cells. A tap gives them there.
  const each = 8 + Math.max(0, ...data.effects.map(([, , text]) => pen.measureText(text).width));
  const hasEffects = data.effects.length > 0 && width - each * data.tags.length > 480;
  right = hasEffects ? width - GAP - each * data.tags.length : width;
  left = Math.min(right * 0.42, 10 + Math.max(...data.names.map((n) => pen.measureText(n).width)));
  const blocks = ends
    .map((end, at) => [at + 1, Math.max(first, end - data.sizes[at]), Math.min(stop, end)])
    .filter(([, from, to]) => from < to);
  const perUser = (right - left - GAP * (blocks.length - 1)) / (stop - first);
  const band = Math.ceil((stop - first) / data.columns);
  columns = [];
  blocks.forEach(([number, from, to], place) => {
    const x = (user) => Math.round(left + GAP * place + (user - first) * perUser);
    const count = Math.max(1, Math.round((to - from) / band));
    const edge = (at) => from + Math.ceil((at * (to - from)) / count);
    for (let at = 0; at < count; at++) {
      columns.push({ from: edge(at), to: edge(at + 1), x: x(edge(at)), end: x(edge(at + 1)) });
    }
    drawClass(pen, number - 1, x(from), x(to) - x(from), [data.classTitles[number - 1]]);
  });
  if (hasEffects) drawEffects(pen, each);
  data.names.forEach((name, row) => {
    const y = TOP + row * ROW, gap = row && data.blocks[row] !== data.blocks[row - 1] ? 3 : 0;
    Object.assign(pen, { fillStyle: "#1c1c1c", textAlign: "right" });
    pen.fillText(clipped(pen, name, left - 8), left - 6, y + ROW / 2);
    for (const { from, to, x, end } of columns) {
      pen.fillStyle = way.cell(row, from, to).colour;
      pen.fillRect(x, y + gap, Math.max(end - x, 1), ROW - gap);
    }
  });
  pen.lineWidth = 2;
  if (marked.row >= 0) pen.strokeRect(1, TOP + marked.row * ROW, width - 2, ROW);
  const own = columns.find(({ from, to }) => from <= marked.user && marked.user < to);
  if (own) pen.strokeRect(own.x, TOP, own.end - own.x, nRows * ROW - 1);
  const who = band === 1 ? "one user" : way.samples ? `one user in ${band}` : `about ${band} users`;
  element("view").textContent = `Users ${first + 1} to ${stop} of ${nUsers}; a column is ${who}`;
  drawKey(band, hasEffects);
  showTip();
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

function describeClass(at) {
  const [tag, name] = [data.tags[at], data.classNames[at]];
  return `class ${tag}${tag === name ? "" : ` (${name})`}`;
}

function describeUser(user) {
  const how = data.isGiven ? "" : `, ${sure[user]}% sure`;
  return `User ${data.users[user]}: ${describeClass(classOf(user) - 1)}${how}`;
}

function describeCell(row, { from, to }) {
  const at = classOf(from) - 1, isOne = way.samples || to - from === 1;
  const who = isOne ? describeUser(from) : `${to - from} users of ${describeClass(at)}`;
  const whole = way.samples ? "" : `\nThe class: ${describeEffect(at, data.rows[row])}`;
  return `${data.titles[data.rows[row]]}\n${who}\n${way.cell(row, from, to).words}${whole}`;
}

function describeEffect(at, item) {
  const place = at * data.items.length + item;
  const [n, value, low, high] = arrays.profiles.subarray(4 * place, 4 * place + 4);
  const range = (written) => `(${written(low)} to ${written(high)})`;
  return way.effect({ place, n, value, range, size: data.sizes[at] });
}

// Names what lies under the pointer now, which changes when the map is zoomed or moved.
function showTip() {
  tip.hidden = true;
  if (!pointer) return;
  const box = canvas.getBoundingClientRect(), x = pointer.x - box.left;
  const row = Math.floor((pointer.y - box.top - TOP) / ROW);
  if (row < 0 || row >= nRows) return;
  const column = columns.find((each) => each.x <= x && x < each.end), item = data.rows[row];
  if (column) tip.textContent = describeCell(row, column);
  else if (x < left || x > right) tip.textContent = [data.titles[item], ...byClass(item)].join("\n");
  else return;
  tip.hidden = false;
  tip.style.left = "0"; // so that its width is measured with the whole window to spread in
  tip.style.left = `${Math.max(0, Math.min(pointer.x + 14, innerWidth - tip.offsetWidth - 20))}px`;
  tip.style.top = `${Math.min(pointer.y + 14, innerHeight - tip.offsetHeight - 4)}px`;
}

const capital = (text) => text[0].toUpperCase() + text.slice(1);
const byClass = (item) =>
  data.sizes.map((_, at) => `${capital(describeClass(at))}: ${describeEffect(at, item)}`);

function showClass(at) {
  marked = {};
  add(found, "p", `${capital(describeClass(at))}: ${data.sizes[at]} users`);
  show(ends[at] - data.sizes[at], data.sizes[at]);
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
  for (const line of byClass(item)) add(list, "li", line);
  draw();
}

const plain = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase().trim();

// Whatever the page itself calls a user, an item or a class finds it.
function matches(query) {
  const wanted = plain(query), hits = [];
  const isCalled = (...names) => names.some((name) => plain(name) === wanted);
  data.users.forEach((id, user) => {
    if (isCalled(id, `user ${id}`)) hits.push([`User ${id}`, () => showUser(user)]);
  });
  data.classTitles.forEach((title, at) => {
    const name = data.classNames[at] === data.tags[at] ? title : data.classNames[at];
    if (isCalled(title, name, `class ${data.tags[at]}`, describeClass(at))) {
      hits.push([title, () => showClass(at)]);
    }
  });
  const items = [...data.items.keys()], rowNames = new Map(data.rows.map((at, row) => [at, data.names[row]]));
  let chosen = items.filter((at) =>
    isCalled(data.items[at], `item ${data.items[at]}`, data.titles[at], rowNames.get(at) ?? data.titles[at]));
  if (!chosen.length && !hits.length) {
    // A shortened title has lost words and marks, and a survey's phrase ends in its answer.
    const words = wanted.replace(/ = .*/, "").split(/\.\.\.|[\s,:;]+/).filter(Boolean);
    chosen = items.filter((at) => words.length && words.every((word) => plain(data.titles[at]).includes(word)));
  }
  return [...hits, ...chosen.map((item) => [data.titles[item], () => showItem(item)])];
}

function offer(hits, most) {
  found.replaceChildren();
  const shown = hits.length > most ? `, of which the first ${most} are shown` : "";
  add(found, "p", `${hits.length} match${shown}:`);
  for (const [name, choose] of hits.slice(0, most)) {
    add(found, "button", name).onclick = () => (found.replaceChildren(), choose());
  }
  if (shown) add(found, "button", `Show all ${hits.length}`).onclick = () => offer(hits, Infinity);
}

function lookUp(query) {
  const hits = matches(query);
  found.replaceChildren();
  if (hits.length === 1) hits[0][1]();
  else if (hits.length) offer(hits, MOST_MATCHES);
  else add(found, "p", `No user or item matches "${query}".`);
}

let dragged = null;
const along = (event) => Math.min(1, Math.max(0, (event.offsetX - left) / (right - left)));
const point = (event) => ((pointer = event && { x: event.clientX, y: event.clientY }), showTip());
canvas.onpointerdown = (event) => {
  dragged = { at: along(event), x: event.clientX, first };
  point(event);
};
canvas.onpointerup = () => (dragged = null);
canvas.onpointercancel = () => ((dragged = null), point(null));
canvas.onpointerleave = (event) => {
  dragged = null;
  if (event.pointerType === "mouse") point(null); // a finger leaves as soon as it has tapped
};
canvas.onpointermove = (event) => {
  if (dragged && (dragged.moves ||= Math.abs(event.clientX - dragged.x) > TAP)) {
    show(dragged.first + (dragged.at - along(event)) * (stop - first), stop - first);
  }
  point(event);
};
addEventListener("pointerdown", (event) => event.target !== canvas && point(null));
addEventListener("scroll", showTip);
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
addEventListener("resize", draw);
draw();
