// Draws the map that explorer.py describes. Names reach the page only as text, never as markup.
const element = (id) => document.getElementById(id);
const data = JSON.parse(element("map-data").textContent);
const canvas = element("map"), tip = element("tip"), results = element("found");

async function unpack(text, ArrayType) {
  const bytes = new Blob([Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0))]);
  const stream = bytes.stream().pipeThrough(new DecompressionStream("deflate"));
  return new ArrayType(await new Response(stream).arrayBuffer());
}

const grid = await unpack(data.grid, Uint16Array), sure = await unpack(data.sure, Uint8Array);
const arrays = {};
for (const [name, text] of Object.entries(data.arrays)) {
  arrays[name] = await unpack(text, Float32Array);
}
const nUsers = data.users.length, nRows = data.rows.length;
const ends = data.sizes.map((_, index) => data.sizes.slice(0, index + 1).reduce((a, b) => a + b));
const classOf = (user) => ends.findIndex((end) => user < end) + 1;
const signed = (value) => (value >= 0 ? "+" : "") + value.toFixed(data.digits);
const times = (value) => value.toFixed(value < 0.095 || Math.abs(value - 1) < 0.05 ? 2 : 1);
const percent = (share) => `${Math.round(100 * share)}%`;
const HEADER_HEIGHT = 26, PADDING = 5; // in pixels
const ROW_HEIGHT = Math.max(16, Math.min(44, Math.floor(360 / nRows)));

const MAX_MATCHES = 20;
const DRAG_THRESHOLD = 6; // a pointer that moves fewer pixels than this is not dragging

let first = 0, stop = nUsers, left = 0, right = 0, columns = [], marked = {}, pointer = null;

// Level codes plus 1, with 0 for a missing value.
const codes = (row, from, to) => grid.subarray(row * nUsers + from, row * nUsers + to);
function shade(value) {
  const [low, high] = data.range;
  const fraction = Math.min(1, Math.max(0, (value - low) / (high - low)));
  return data.shades[Math.round((data.shades.length - 1) * fraction)];
}

// For each method: the colour and the text of a band's cell, and the text of a class's effect.
const method = {
  taste: {
    cell(row, from, to) {
      let n = 0, rating = 0, expected = 0;
      codes(row, from, to).forEach((code, index) => {
        if (!code) return;
        n += 1;
        rating += data.levels[code - 1];
        expected += arrays.generosity[from + index] + arrays.quality[row];
      });
      if (!n) return { colour: data.missingColour, description: "Not rated" };
      const mean = rating / n, difference = (rating - expected) / n;
      const summary = to - from === 1
        ? `Rated ${+mean.toPrecision(6)}`
        : `${n} rated it, ${mean.toFixed(data.digits)} on average`;
      const description = `${summary}: ${signed(difference)} from expected`;
      return { colour: shade(data.raw ? mean : difference), description };
    },
    effect: ({ n, value, range }) =>
      n ? `${signed(value)} from expected ${range(signed)}, ${n} rated it` : "nobody rated it",
    meaning: (band) =>
      `Colour: ${data.meaning}${band > 1 ? ", as a mean over a column's users" : ""}.`,
  },
  choices: {
    cell(row, from, to) {
      const n = codes(row, from, to).filter(Boolean).length, share = n / (to - from);
      if (to - from > 1) {
        return { colour: shade(share), description: `${n} chose it (${percent(share)})` };
      }
      return { colour: shade(share), description: n ? "Chose it" : "Did not choose it" };
    },
    effect: ({ n, size, value, range }) =>
      `${times(value)} times as likely to choose it as everyone ${range(times)}, ` +
      `${n} chose it (${percent(n / size)})`,
    meaning: (band) => `Colour: ${band > 1 ? data.meaning : "whether the user chose the item"}.`,
    singleUserLegend: () => [["chose it", shade(1)], ["did not", shade(0)]],
  },
  answers: {
    isSubsampled: true, // answers cannot be averaged, so a band's first user stands for it
    cell(row, from) {
      const code = grid[row * nUsers + from];
      if (!code) return { colour: data.missingColour, description: "missing" };
      return { colour: data.colours[row][code - 1], description: data.choices[row][code - 1] };
    },
    effect: ({ offset, value, range }) =>
      `most often ${data.commonest[offset]}, ${percent(value)} ${range(percent)}`,
    meaning: () => "Colour: the user's answer.",
  },
}[data.by];

function add(parent, tag, text = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text }));
}

function drawLegend(band, hasEffects) {
  const legend = element("key"), single = band === 1 && method.singleUserLegend?.();
  legend.replaceChildren();
  add(legend, "div", method.meaning(band) + (hasEffects ? ` ${data.effectsCaption}` : ""));
  const last = document.createElement("div");
  if (data.shades && !single) {
    const bar = Object.assign(add(last, "span"), { className: "bar" });
    add(bar, "div").style.background = `linear-gradient(to right, ${data.shades})`;
    const ticks = add(bar, "div");
    for (const text of data.ticks) add(ticks, "span", text);
  }
  for (const [heading, entries] of single ? [["", single]] : data.legends) {
    const line = heading ? add(legend, "div", heading) : last;
    for (const [name, colour] of entries) {
      add(line, "i").style.background = colour;
      line.append(name);
    }
  }
  legend.append(last);
}

// Returns the longest prefix that fits. A canvas would otherwise squeeze the letters.
function truncate(context, text, maxWidth) {
  let prefix = text;
  for (let n = text.length - 1; n > 0 && context.measureText(prefix).width > maxWidth; n--) {
    prefix = `${text.slice(0, n).trimEnd()}…`;
  }
  return prefix;
}

function drawClass(context, index, x, width, texts) {
  context.fillStyle = "#333";
  context.fillRect(x, 0, Math.max(width, 1), HEADER_HEIGHT - 4);
  Object.assign(context, { fillStyle: "#fff", textAlign: "center" });
  const fits = (label) => context.measureText(label).width < width - 2;
  const text = [...texts, data.tags[index]].find(fits);
  context.fillText(text ?? "", x + width / 2, 11);
}

function drawEffects(context, effectWidth) {
  data.tags.forEach((_, index) => {
    const x = right + PADDING + index * effectWidth;
    drawClass(context, index, x, effectWidth - 2, []);
    context.fillStyle = "#f4f4f4";
    context.fillRect(x, HEADER_HEIGHT, effectWidth - 2, nRows * ROW_HEIGHT);
  });
  for (const [index, row, text, colour, ink] of data.effects) {
    const x = right + PADDING + index * effectWidth, y = HEADER_HEIGHT + row * ROW_HEIGHT;
    context.fillStyle = colour ?? "#f4f4f4";
    context.fillRect(x, y, effectWidth - 2, ROW_HEIGHT);
    context.fillStyle = ink;
    context.fillText(text, x + effectWidth / 2 - 1, y + ROW_HEIGHT / 2);
  }
}

function draw() {
  const width = canvas.clientWidth, height = HEADER_HEIGHT + nRows * ROW_HEIGHT;
  const ratio = devicePixelRatio;
  Object.assign(canvas, { width: width * ratio, height: height * ratio });
  canvas.style.height = `${height}px`;
  const context = canvas.getContext("2d");
  context.scale(ratio, ratio);
  Object.assign(context, { font: "12px system-ui, sans-serif", textBaseline: "middle" });
  const textWidth = (text) => context.measureText(text).width;
  // On a phone the effects would leave no room for the cells. A tap gives them there.
  const effectWidth = 8 + Math.max(0, ...data.effects.map(([, , text]) => textWidth(text)));
  const hasEffects = data.effects.length > 0 && width - effectWidth * data.tags.length > 480;
  right = hasEffects ? width - PADDING - effectWidth * data.tags.length : width;
  left = Math.min(right * 0.42, 10 + Math.max(...data.names.map(textWidth)));
  const blocks = ends
    .map((end, index) => [index + 1, Math.max(first, end - data.sizes[index]), Math.min(stop, end)])
    .filter(([, from, to]) => from < to);
  const perUser = (right - left - PADDING * (blocks.length - 1)) / (stop - first);
  const band = Math.ceil((stop - first) / data.columns);
  columns = [];
  blocks.forEach(([number, from, to], offset) => {
    const x = (user) => Math.round(left + PADDING * offset + (user - first) * perUser);
    const count = Math.max(1, Math.round((to - from) / band));
    const edge = (index) => from + Math.ceil((index * (to - from)) / count);
    for (let index = 0; index < count; index++) {
      const [start, end] = [edge(index), edge(index + 1)];
      columns.push({ from: start, to: end, x: x(start), end: x(end) });
    }
    drawClass(context, number - 1, x(from), x(to) - x(from), [data.classTitles[number - 1]]);
  });
  if (hasEffects) drawEffects(context, effectWidth);
  data.names.forEach((name, row) => {
    const y = HEADER_HEIGHT + row * ROW_HEIGHT;
    const spacing = row && data.blocks[row] !== data.blocks[row - 1] ? 3 : 0;
    Object.assign(context, { fillStyle: "#1c1c1c", textAlign: "right" });
    context.fillText(truncate(context, name, left - 8), left - 6, y + ROW_HEIGHT / 2);
    for (const { from, to, x, end } of columns) {
      context.fillStyle = method.cell(row, from, to).colour;
      context.fillRect(x, y + spacing, Math.max(end - x, 1), ROW_HEIGHT - spacing);
    }
  });
  context.lineWidth = 2;
  if (marked.row >= 0) {
    context.strokeRect(1, HEADER_HEIGHT + marked.row * ROW_HEIGHT, width - 2, ROW_HEIGHT);
  }
  const markedColumn = columns.find(({ from, to }) => from <= marked.user && marked.user < to);
  if (markedColumn) {
    const { x, end } = markedColumn;
    context.strokeRect(x, HEADER_HEIGHT, end - x, nRows * ROW_HEIGHT - 1);
  }
  const several = method.isSubsampled ? `one user in ${band}` : `about ${band} users`;
  const who = band === 1 ? "one user" : several;
  element("view").textContent = `Users ${first + 1} to ${stop} of ${nUsers}; a column is ${who}`;
  drawLegend(band, hasEffects);
  showTip();
}

// Shows `count` users, starting at position `from`.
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

function describeClass(index) {
  const [tag, name] = [data.tags[index], data.classNames[index]];
  return `class ${tag}${tag === name ? "" : ` (${name})`}`;
}

function describeUser(user) {
  const certainty = data.isGiven ? "" : `, ${sure[user]}% sure`;
  return `User ${data.users[user]}: ${describeClass(classOf(user) - 1)}${certainty}`;
}

function describeCell(row, { from, to }) {
  const index = classOf(from) - 1, isOne = method.isSubsampled || to - from === 1;
  const who = isOne ? describeUser(from) : `${to - from} users of ${describeClass(index)}`;
  const lines = [data.titles[data.rows[row]], who, method.cell(row, from, to).description];
  if (!method.isSubsampled) lines.push(`The class: ${describeEffect(index, data.rows[row])}`);
  return lines.join("\n");
}

function describeEffect(index, item) {
  const offset = index * data.items.length + item;
  const [n, value, low, high] = arrays.profiles.subarray(4 * offset, 4 * offset + 4);
  const range = (format) => `(${format(low)} to ${format(high)})`;
  return method.effect({ offset, n, value, range, size: data.sizes[index] });
}

// Describes what lies under the pointer now, which changes when the map is zoomed or moved.
function showTip() {
  tip.hidden = true;
  if (!pointer) return;
  const box = canvas.getBoundingClientRect(), x = pointer.x - box.left;
  const row = Math.floor((pointer.y - box.top - HEADER_HEIGHT) / ROW_HEIGHT);
  if (row < 0 || row >= nRows) return;
  const column = columns.find((band) => band.x <= x && x < band.end), item = data.rows[row];
  if (column) tip.textContent = describeCell(row, column);
  else if (x < left || x > right) {
    tip.textContent = [data.titles[item], ...byClass(item)].join("\n");
  } else return;
  tip.hidden = false;
  tip.style.left = "0"; // so that its width is measured with the whole window to spread in
  tip.style.left = `${Math.max(0, Math.min(pointer.x + 14, innerWidth - tip.offsetWidth - 20))}px`;
  tip.style.top = `${Math.min(pointer.y + 14, innerHeight - tip.offsetHeight - 4)}px`;
}

const capitalise = (text) => text[0].toUpperCase() + text.slice(1);
const byClass = (item) =>
  data.sizes.map((_, k) => `${capitalise(describeClass(k))}: ${describeEffect(k, item)}`);

function showClass(index) {
  marked = {};
  add(results, "p", `${capitalise(describeClass(index))}: ${data.sizes[index]} users`);
  show(ends[index] - data.sizes[index], data.sizes[index]);
}

function showUser(user) {
  marked = { user };
  add(results, "p", describeUser(user));
  show(user - 20, 41);
}

function showItem(item) {
  marked = { row: data.rows.indexOf(item) };
  const absent = marked.row < 0 ? " is not among the rows drawn" : "";
  add(results, "p", `${data.titles[item]} (id ${data.items[item]})${absent}`);
  const list = add(results, "ul");
  for (const line of byClass(item)) add(list, "li", line);
  draw();
}

const normalise = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase().trim();

// Finds users, items and classes by any name that the page shows for them.
function matches(query) {
  const needle = normalise(query), hits = [];
  const isCalled = (...names) => names.some((name) => normalise(name) === needle);
  data.users.forEach((id, user) => {
    if (isCalled(id, `user ${id}`)) hits.push([`User ${id}`, () => showUser(user)]);
  });
  data.classTitles.forEach((title, index) => {
    const name = data.classNames[index] === data.tags[index] ? title : data.classNames[index];
    if (isCalled(title, name, `class ${data.tags[index]}`, describeClass(index))) {
      hits.push([title, () => showClass(index)]);
    }
  });
  const items = [...data.items.keys()];
  const rowNames = new Map(data.rows.map((index, row) => [index, data.names[row]]));
  let matchingItems = items.filter((index) =>
    isCalled(
      data.items[index],
      `item ${data.items[index]}`,
      data.titles[index],
      rowNames.get(index) ?? data.titles[index],
    ));
  if (!matchingItems.length && !hits.length) {
    // A shortened title has lost words and marks, and a survey's phrase ends in its answer.
    const terms = needle.replace(/ = .*/, "").split(/\.\.\.|[\s,:;]+/).filter(Boolean);
    const hasTerms = (title) => terms.every((term) => normalise(title).includes(term));
    matchingItems = items.filter((index) => terms.length && hasTerms(data.titles[index]));
  }
  return [...hits, ...matchingItems.map((item) => [data.titles[item], () => showItem(item)])];
}

function listMatches(hits, limit) {
  results.replaceChildren();
  const shown = hits.length > limit ? `, of which the first ${limit} are shown` : "";
  add(results, "p", `${hits.length} match${shown}:`);
  for (const [name, choose] of hits.slice(0, limit)) {
    add(results, "button", name).onclick = () => (results.replaceChildren(), choose());
  }
  if (shown) {
    add(results, "button", `Show all ${hits.length}`).onclick = () => listMatches(hits, Infinity);
  }
}

function lookUp(query) {
  const hits = matches(query);
  results.replaceChildren();
  if (hits.length === 1) hits[0][1]();
  else if (hits.length) listMatches(hits, MAX_MATCHES);
  else add(results, "p", `No user or item matches "${query}".`);
}

let dragged = null;
const fraction = (event) => Math.min(1, Math.max(0, (event.offsetX - left) / (right - left)));
const point = (event) => ((pointer = event && { x: event.clientX, y: event.clientY }), showTip());
canvas.onpointerdown = (event) => {
  dragged = { index: fraction(event), x: event.clientX, first };
  point(event);
};
canvas.onpointerup = () => (dragged = null);
canvas.onpointercancel = () => ((dragged = null), point(null));
canvas.onpointerleave = (event) => {
  dragged = null;
  if (event.pointerType === "mouse") point(null); // a finger leaves as soon as it has tapped
};
canvas.onpointermove = (event) => {
  if (dragged && (dragged.moves ||= Math.abs(event.clientX - dragged.x) > DRAG_THRESHOLD)) {
    show(dragged.first + (dragged.index - fraction(event)) * (stop - first), stop - first);
  }
  point(event);
};
addEventListener("pointerdown", (event) => event.target !== canvas && point(null));
addEventListener("scroll", showTip);
canvas.ondblclick = (event) => zoom(1 / 3, fraction(event));
canvas.addEventListener("wheel", (event) => {
  if (!event.ctrlKey) return; // the plain wheel scrolls the page
  event.preventDefault();
  zoom(event.deltaY > 0 ? 1.25 : 0.8, fraction(event));
});
element("zoom-in").onclick = () => zoom(0.5);
element("zoom-out").onclick = () => zoom(2);
element("reset").onclick = () => ((marked = {}), results.replaceChildren(), show(0, nUsers));
element("tools").onsubmit = (event) => (event.preventDefault(), lookUp(element("search").value));
addEventListener("resize", draw);
draw();
