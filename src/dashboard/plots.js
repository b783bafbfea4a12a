// The canvases: two histories, a spectrum, a waterfall and a constellation.

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

/** Clears a canvas, sized for the screen's pixels, and gives its context and its size in CSS pixels. */
function prepare(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "11px system-ui, sans-serif";
  pen.textBaseline = "middle";
  return { pen, width, height };
}

function trace(pen, points) {
  pen.beginPath();
  points.forEach(([x, y]) => pen.lineTo(x, y));
}

function rule(pen, ...points) {
  pen.strokeStyle = colour("rule");
  trace(pen, points);
  pen.stroke();
}

/** Round values from `low` to `high`, about `count` of them. */
function ticks([low, high], count) {
  const rough = (high - low) / count;
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough * 0.999);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, n) => +((first + n) * step).toPrecision(9));
}

/** Draws `points`, pairs of x and y, as a line over a wash of its colour. */
export function areaPlot(canvas, points, { xRange, yRange, xUnit, tint }) {
  const { pen, width, height } = prepare(canvas);
  const [left, right, top, bottom] = [36, width - 18, 8, height - 18];
  const scale = ([low, high], from, to) => (value) =>
    from + (to - from) * Math.min(1, Math.max(0, (value - low) / (high - low)));
  const [x, y] = [scale(xRange, left, right), scale(yRange, bottom, top)];

  pen.fillStyle = colour("faint");
  pen.textAlign = "right";
  for (const value of ticks(yRange, 5)) {
    rule(pen, [left, y(value)], [right, y(value)]);
    pen.fillText(value, left - 7, y(value));
  }
  pen.textAlign = "center";
  ticks(xRange, 6).forEach((value) => pen.fillText(`${value} ${xUnit}`, x(value), height - 6));
  if (points.length < 2) return;

  const line = points.map(([px, py]) => [x(px), y(py)]);
  const wash = pen.createLinearGradient(0, top, 0, bottom);
  wash.addColorStop(0, `${colour(tint)}55`);
  wash.addColorStop(1, `${colour(tint)}0a`);
  pen.fillStyle = wash;
  trace(pen, [[line[0][0], bottom], ...line, [line.at(-1)[0], bottom]]);
  pen.fill();
  Object.assign(pen, { strokeStyle: colour(tint), lineWidth: 1.6, lineJoin: "round" });
  trace(pen, line);
  pen.stroke();
}

const channels = (name) => [1, 3, 5].map((at) => parseInt(colour(name).slice(at, at + 2), 16));
const blend = (from, to, share) => from.map((part, n) => part + (to[n] - part) * Math.min(1, Math.max(0, share)));

/** One pixel for each bin of each row: brighter with the power that came in, and red by the share that was removed. */
function waterfallImage(rows) {
  const [dark, signal, bright, removed] = ["ground", "signal", "ink", "bad"].map(channels);
  const bins = rows[0].spectrum_db.length;
  const top = 10 * Math.ceil(Math.max(-100, ...rows.map((row) => Math.max(...row.spectrum_db))) / 10);
  const image = new ImageData(bins, rows.length);
  rows.forEach(({ spectrum_db, removed_db }, row) =>
    spectrum_db.forEach((level, bin) => {
      const height = 1 + (level - top) / 60;
      const plain = blend(blend(dark, signal, Math.max(0, height / 0.85) ** 2), bright, (height - 0.85) / 0.15);
      // The receiver's bins and these have different skirts, so half of the power counts as all.
      const share = 2 * 10 ** (((removed_db?.[bin] ?? -Infinity) - level) / 10);
      image.data.set([...blend(plain, removed, share), 255], 4 * (row * bins + bin));
    }),
  );
  const sheet = new OffscreenCanvas(bins, rows.length);
  sheet.getContext("2d").putImageData(image, 0, 0);
  return sheet;
}

/**
 * Draws `rows`, the newest first, out to `edge` MHz and back over `seconds`. Beside each is a bar for the share of its
 * time that the receiver put down to bursts, on a logarithmic scale from 0.01 %.
 */
export function waterfallPlot(canvas, rows, { edge, seconds }) {
  const { pen, width, height } = prepare(canvas);
  const [left, right, top, bottom, bar] = [36, width - 62, 8, height - 18, 48];
  const y = (age) => Math.round(top + (bottom - top) * Math.min(1, age / seconds));
  Object.assign(pen, { fillStyle: colour("faint"), textAlign: "right" });
  ticks([0, seconds], 4).forEach((age) => pen.fillText(`${age} s`, left - 7, y(age)));
  pen.textAlign = "center";
  for (const value of ticks([-edge, edge], 6)) {
    pen.fillText(`${value} MHz`, left + ((right - left) * (value + edge)) / (2 * edge), height - 6);
  }
  pen.textAlign = "right";
  pen.fillText("bursts", width, height - 6);
  pen.fillStyle = colour("ground");
  pen.fillRect(left, top, right - left, bottom - top);
  pen.fillRect(width - bar, top, bar, bottom - top);
  if (!rows[0]?.spectrum_db.length) return;

  const sheet = waterfallImage(rows);
  Object.assign(pen, { imageSmoothingEnabled: false, fillStyle: colour("bad") });
  rows.forEach((row, n) => {
    const [from, to] = [row, rows[n + 1] ?? row].map((it) => y(rows[0].seconds - it.seconds));
    pen.drawImage(sheet, 0, n, sheet.width, 1, left, from, right - left, to - from);
    if (row.burst_share > 1e-4) pen.fillRect(width - bar, from, bar * (1 + Math.log10(row.burst_share) / 4), to - from);
  });
}

/** Draws points given in hundredths, where a constellation has unit mean energy. */
export function scatterPlot(canvas, points) {
  const { pen, width, height } = prepare(canvas);
  const [x, y, radius] = [width / 2, height / 2, Math.min(width, height) / 2];
  rule(pen, [x - radius, y], [x + radius, y]);
  rule(pen, [x, y - radius], [x, y + radius]);
  Object.assign(pen, { fillStyle: colour("faint"), textAlign: "center" });
  if (!points.length) pen.fillText("no lone transmitter", x, y - 12);
  pen.fillStyle = `${colour("signal")}99`;
  points.forEach(([re, im]) => pen.fillRect(x + (re * radius) / 170 - 1, y - (im * radius) / 170 - 1, 2, 2));
}
