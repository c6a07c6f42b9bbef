// The connectome, ordered by module. A chosen pair of modules fills the view, with its regions named.
const RAMPS = {
  signed: [[5, 48, 97], [67, 147, 195], [209, 229, 240], [250, 250, 250], [253, 219, 199], [214, 96, 77], [103, 0, 31]],
  unsigned: [[252, 251, 253], [188, 189, 220], [128, 125, 186], [63, 0, 125]],
};
const STRIP = 9, LINE = 12, TOP = 6;

function rampColours(stops) {
  return Array.from({ length: 256 }, (_, step) => {
    const at = step / 255 * (stops.length - 1), low = Math.min(Math.floor(at), stops.length - 2);
    return stops[low].map((start, channel) => start + (at - low) * (stops[low + 1][channel] - start));
  });
}

function cutToFit(context, text, width) {
  let most = text.length, cut = text;
  while (most > 3 && context.measureText(cut).width > width) {
    most -= 1;
    cut = `${text.slice(0, Math.ceil(most / 2))}…${text.slice(-Math.floor(most / 2))}`;
  }
  return cut;
}

class MatrixView {
  constructor(canvas, atlas, { point, choose, chooseRow, clear }) {
    Object.assign(this, { canvas, atlas, point, cursor: null });
    this.order = atlas.names.map((_, region) => region).sort((a, b) => atlas.moduleOf[a] - atlas.moduleOf[b]);
    const cellAt = (event) => [
      Math.floor((event.offsetY - this.box.top) / this.box.height * this.rows.length),
      Math.floor((event.offsetX - this.box.left) / this.box.width * this.columns.length),
    ];
    const inside = ([row, column]) => row in this.rows && column in this.columns;
    canvas.addEventListener("pointermove", (event) => inside(cellAt(event)) && this.moveTo(cellAt(event)));
    canvas.addEventListener("click", (event) => {
      const [row, column] = cellAt(event);
      if (inside([row, column])) {
        this.moveTo([row, column]);
        choose(this.rows[row], this.columns[column]);
      } else if (column < 0) {
        const label = this.labels.find(({ y }) => Math.abs(y - event.offsetY) <= LINE / 2);
        if (label) chooseRow(label.choice);
      }
    });
    canvas.addEventListener("keydown", (event) => {
      const step = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] }[event.key];
      if (step) {
        const sizes = [this.rows.length, this.columns.length], stride = event.shiftKey ? 10 : 1;
        this.moveTo((this.cursor ?? [0, 0]).map((at, axis) => Math.max(0, Math.min(sizes[axis] - 1, at + stride * step[axis]))));
      } else if (event.key === "Enter" && this.cursor) choose(this.rows[this.cursor[0]], this.columns[this.cursor[1]]);
      else if (event.key === "Escape") clear();
      else return;
      event.preventDefault();
    });
  }

  // `marked` holds the edges to set apart: the findings, or the chosen one.
  show(edges, { first, second, region }, marked) {
    const own = (module) => this.order.filter((one) => module < 0 || this.atlas.moduleOf[one] === module);
    const seeds = own(first).filter((one) => edges.seeds.has(one)), columns = own(second);
    const rows = !edges.directed ? own(first) : seeds.length ? seeds : own(-1).filter((one) => edges.seeds.has(one));
    if (`${rows}|${columns}` !== `${this.rows}|${this.columns}`) this.cursor = null;
    Object.assign(this, { edges, rows, columns, region, marked });
    this.split = first < 0 && edges.anyFound && !edges.directed;
    this.cells = this.painted();
    this.layOut();
    if (this.cursor) this.moveTo(this.cursor);
    else this.draw();
  }

  moveTo(cell) {
    this.cursor = cell;
    this.draw();
    this.point(this.rows[cell[0]], this.columns[cell[1]]);
  }

  painted() {
    const { edges, rows, columns } = this, ramp = rampColours(RAMPS[edges.signed ? "signed" : "unsigned"]);
    const image = new ImageData(columns.length, rows.length), low = edges.signed ? -edges.limit : 0;
    rows.forEach((a, row) => columns.forEach((b, column) => {
      const edge = edges.between(a, b), value = edge < 0 ? NaN : edges.shown[edge], at = 4 * (row * columns.length + column);
      const step = Math.max(0, Math.min(255, Math.round(255 * (value - low) / (edges.limit - low))));
      const hidden = this.split && column > row && !this.marked(edge);
      image.data.set(hidden ? [255, 255, 255] : Number.isNaN(value) ? [217, 217, 217] : ramp[step], at);
      image.data[at + 3] = 255;
    }));
    const cells = Object.assign(document.createElement("canvas"), { width: image.width, height: image.height });
    cells.getContext("2d").putImageData(image, 0, 0);
    return cells;
  }

  // Runs of one module along a list of regions.
  runs(regions) {
    const runs = [];
    regions.forEach((region, at) => {
      const module = this.atlas.moduleOf[region];
      if (runs.at(-1)?.module === module) runs.at(-1).end = at + 1;
      else runs.push({ module, start: at, end: at + 1 });
    });
    return this.atlas.modules.length ? runs : [];
  }

  layOut() {
    const { atlas, rows, columns } = this, full = this.canvas.clientWidth, context = fitted(this.canvas, 1);
    const runs = this.runs(rows), byModule = runs.length > 1 && (rows.length > 25 || !this.edges.directed);
    const texts = byModule ? runs.map((run) => atlas.modules[run.module]) : rows.map((region) => atlas.labels[region]);
    const room = Math.min(Math.max(...texts.map((text) => context.measureText(text).width)), (byModule ? 0.27 : 0.4) * full);
    const left = Math.ceil(room) + STRIP + 6, width = full - left - 2;
    const isSquare = byModule || rows.length === columns.length && rows.length > 40;
    const height = isSquare ? width : Math.min(Math.max(width, LINE * rows.length), 44 * rows.length, 520);
    this.box = { left, top: TOP, width, height };
    const every = Math.ceil(LINE * texts.length / height - 0.01);
    this.labels = texts.map((text, at) => ({
      text: at % every ? "" : cutToFit(context, text, room),
      y: TOP + height * (byModule ? (runs[at].start + runs[at].end) / 2 : at + 0.5) / rows.length,
      choice: byModule ? { first: runs[at].module, second: -1 } : { region: rows[at] },
    })).filter(({ text }) => text);
    if (byModule) {  // small modules push their neighbours' names aside
      this.labels.reduce((lowest, label) => (label.y = Math.max(label.y, lowest)) + LINE, LINE / 2);
      this.labels.reduceRight((highest, label) => (label.y = Math.min(label.y, highest)) - LINE, height);
    }
    this.context = fitted(this.canvas, Math.ceil(height) + TOP + STRIP + 18);
  }

  draw() {
    const { context, atlas, rows, columns, box: { left, top, width, height } } = this;
    const x = (column) => left + column * width / columns.length, y = (row) => top + row * height / rows.length;
    const fill = (colour, ...rectangle) => Object.assign(context, { fillStyle: colour }).fillRect(...rectangle);
    context.clearRect(0, 0, this.canvas.width, this.canvas.height + 100);
    context.imageSmoothingEnabled = width * (window.devicePixelRatio || 1) < columns.length;
    context.drawImage(this.cells, left, top, width, height);
    for (const { module, start, end } of this.runs(rows)) {
      fill(atlas.colours[module], left - STRIP, y(start), STRIP - 2, y(end) - y(start));
      if (start) fill("#0004", left, y(start) - 0.5, width, 1);
    }
    const across = this.runs(columns);
    for (const { module, start, end } of across) {
      fill(atlas.colours[module], x(start), top + height + 2, x(end) - x(start), STRIP - 2);
      if (start) fill("#0004", x(start) - 0.5, top, 1, height);
    }
    Object.assign(context, { fillStyle: COLOURS.ink, textAlign: "right" });
    for (const label of this.labels) context.fillText(label.text, left - STRIP - 4, label.y);
    Object.assign(context, { fillStyle: COLOURS.muted, textAlign: "center", strokeStyle: "#999", lineWidth: 1 });
    const note = this.split ? "Below the diagonal, every edge; above, the findings" : across.length === 1 ? atlas.modules[across[0].module] : "";
    const dotted = !this.split && this.edges.anyFound && Math.min(width / columns.length, height / rows.length) >= 5;
    const caption = [this.edges.directed && "Seeds are rows", note, dotted && "dots mark the findings"].filter(Boolean).join("; ");
    context.fillText(cutToFit(context, caption, left + width), Math.min(left + width / 2, left + width - context.measureText(caption).width / 2), top + height + STRIP + 10);
    context.strokeRect(left, top, width, height);
    if (dotted) {
      rows.forEach((a, row) => columns.forEach((b, column) => {
        if (!this.marked(this.edges.between(a, b))) return;
        fill("#fff", x(column + 0.5) - 2, y(row + 0.5) - 2, 4, 4);
        fill("#000", x(column + 0.5) - 1, y(row + 0.5) - 1, 2, 2);
      }));
    }
    const frame = (row, column, colour) => {
      context.strokeStyle = colour;
      if (row >= 0) context.strokeRect(left, y(row), width, y(1) - top);
      if (column >= 0) context.strokeRect(x(column), top, x(1) - left, height);
    };
    for (const region of this.edges.about.regions) {
      if (columns.includes(region)) fill(COLOURS.ink, x(columns.indexOf(region)), top - 2, Math.max(x(1) - left, 2), 5);
    }
    frame(rows.indexOf(this.region), columns.indexOf(this.region), COLOURS.ink);
    if (this.cursor) frame(...this.cursor, "#0006");
  }
}
