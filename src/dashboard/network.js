// The diagram of nodes and links. It is built once, and then only its labels and classes change.

const [WIDTH, HEIGHT] = [760, 330];

function shape(parent, tag, attributes = {}) {
  const node = document.createElementNS(parent.namespaceURI, tag);
  Object.entries(attributes).forEach(([name, value]) => node.setAttribute(name, value));
  return parent.appendChild(node);
}

/** The links that the scheme uses, as pairs of names. */
export function linksOf(view) {
  const names = view.nodes.map((node) => node.name);
  const users = names.filter((name) => name.startsWith("user"));
  const relays = names.filter((name) => name.startsWith("relay"));
  return [
    ...(names.includes("source") && view.direct_link ? [["source", "dest"]] : []),
    ...relays.flatMap((relay) => [["source", relay], [relay, "dest"]]),
    ...users.map((user) => [user, "dest"]),
    ...users.map((user, index) => [user, users[(index + 1) % users.length]]),
  ];
}

function layOut(view) {
  const middle = view.nodes.map((node) => node.name).filter((name) => name !== "source" && name !== "dest");
  const lone = middle.length === 1 && view.direct_link;
  const level = lone ? HEIGHT - 60 : HEIGHT / 2;
  const places = { source: [70, level], dest: [WIDTH - 70, level] };
  middle.forEach((name, index) => {
    const share = middle.length === 1 ? (lone ? 0.1 : 0.5) : index / (middle.length - 1);
    const margin = middle.length > 5 ? 18 : 34;
    const x = name.startsWith("user") ? 290 : WIDTH / 2;
    places[name] = [x, margin + (HEIGHT - 2 * margin) * share];
  });
  return { places, compact: middle.length > 5 };
}

export class Diagram {
  constructor(svg, view) {
    const { places, compact } = layOut(view);
    const lines = shape(svg, "g");
    this.links = linksOf(view).map(([from, to]) => {
      const [[x1, y1], [x2, y2]] = [places[from], places[to]];
      // Labels sit towards the end where the lines fan out.
      const along = !compact ? 0.5 : to === "dest" ? 0.4 : 0.6;
      // Links between users bow out of their column, and the one that closes the ring furthest.
      const bow = !to.startsWith("user") ? 0 : y2 > y1 ? 110 : 235;
      const [x, y] = [x1 + (x2 - x1) * along - bow, y1 + (y2 - y1) * (bow ? 0.5 : along)];
      const group = shape(lines, "g");
      shape(group, "path", { d: `M ${x1} ${y1} Q ${x - bow} ${y} ${x2} ${y2}` });
      const height = compact ? 20 : 28;
      shape(group, "rect", { x: x - 40, y: y - height / 2, width: 80, height, rx: height / 2 });
      return { from, to, group, label: shape(group, "text", { x, y }) };
    });
    this.stations = view.nodes.map(({ name }) => {
      const [x, y] = places[name];
      const group = shape(svg, "g");
      const height = compact ? 32 : 54;
      shape(group, "rect", { x: x - 52, y: y - height / 2, width: 104, height, rx: 12 });
      shape(group, "text", { x, y: y - (compact ? 6 : 9) }).textContent = name;
      return { name, group, label: shape(group, "text", { x, y: y + (compact ? 8 : 11), class: "doing" }) };
    });
  }

  /** `before` is the view of a moment ago: whatever has been counted since then is happening now. */
  update(view, before, channel) {
    const linkIn = (snapshot, from, to) =>
      snapshot.nodes.find((node) => node.name === to).status?.links.find((link) => link.from === from);
    const heard = new Set();
    for (const { from, to, group, label } of this.links) {
      const [link, earlier] = [view, before].map((snapshot) => linkIn(snapshot, from, to));
      const active = link && link.slots_heard > (earlier?.slots_heard ?? 0);
      const blocked = channel?.links.some((it) => it.from === from && it.to === to && it.blocked);
      const quality = link?.recent_snr_db >= 12 ? "good" : link?.recent_snr_db >= 5 ? "fair" : "poor";
      group.setAttribute("class", blocked ? "link blocked" : active ? `link heard ${quality}` : "link");
      label.textContent = blocked ? "blocked" : active ? `${link.recent_snr_db.toFixed(1)} dB` : "–";
      if (active) heard.add(from);
    }
    this.stations.forEach(({ name, group, label }, index) => {
      const [node, earlier] = [view.nodes[index], before.nodes[index]];
      const radio = channel?.stations.find((station) => station.name === name);
      const gone = radio ? !radio.connected : node.ended;
      const down = radio?.on === false ? "switched off" : gone ? "not running" : "";
      const speaking = !down && (heard.has(name) || node.status?.bursts_sent > earlier.status?.bursts_sent);
      group.setAttribute("class", `station ${down ? "down" : speaking ? "speaking" : ""}`);
      const quiet = !node.status && !radio ? "" : name === "source" ? "silent" : "listening";
      label.textContent = down || (speaking ? "speaking" : quiet);
    });
  }
}
