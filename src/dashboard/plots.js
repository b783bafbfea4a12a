// The canvases: two histories, a spectrum and a constellation.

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
