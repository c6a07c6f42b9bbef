// The chosen edges in a brain that turns, or on a circle where the atlas has no coordinates.
const CENTRE = [0, -17, 10], SIDES = { L: [-88, -17, 10], R: [88, -17, 10], A: [0, 84, 10], P: [0, -118, 10] };
let cortex = null;

class BrainView {
  constructor(canvas, atlas, order, { choose }) {
    Object.assign(this, { canvas, atlas, order, yaw: 0, pitch: 90, pointed: [], nodes: [] });
    let grip = null;
    const nodeAt = (event) => this.nodes.findLast(({ x, y, radius }) => Math.hypot(x - event.offsetX, y - event.offsetY) < radius + 3);
    canvas.addEventListener("pointerdown", (event) => {
      grip = { x: event.clientX, y: event.clientY, yaw: this.yaw, pitch: this.pitch, moved: false };
      canvas.setPointerCapture(event.pointerId);
    });
    canvas.addEventListener("pointermove", (event) => {
      if (!grip) return this.pointAt(nodeAt(event) ? [nodeAt(event).region] : []);
      const across = event.clientX - grip.x, down = event.clientY - grip.y;
      grip.moved ||= Math.hypot(across, down) > 4;
      if (grip.moved) this.turn(grip.yaw + across / 2, grip.pitch + down / 2);
    });
    canvas.addEventListener("pointerup", (event) => {
      if (grip && !grip.moved && nodeAt(event)) choose(nodeAt(event).region);
      grip = null;
    });
    canvas.addEventListener("pointercancel", () => { grip = null; });
    canvas.addEventListener("keydown", (event) => {
      const step = { ArrowLeft: [-15, 0], ArrowRight: [15, 0], ArrowUp: [0, -15], ArrowDown: [0, 15] }[event.key];
      if (!step) return;
      this.turn(this.yaw + step[0], this.pitch + step[1]);
      event.preventDefault();
    });
  }

  // `weights` gives each region's share of the largest dot; `ringed` regions are findings, or chosen.
  show(edges, drawn, weights, ringed) {
    Object.assign(this, { edges, drawn, weights, ringed, pointed: [], width: this.canvas.clientWidth });
    this.height = Math.round(Math.min(0.88 * this.width, 450));
    this.context = fitted(this.canvas, this.height);
    this.draw();
  }

  turn(yaw, pitch) {
    Object.assign(this, { yaw, pitch: Math.max(-90, Math.min(90, pitch)) });
    this.waiting ||= requestAnimationFrame(() => {
      this.waiting = 0;
      this.draw();
    });
  }

  pointAt(regions) {
    if (`${regions}` === `${this.pointed}`) return;
    this.pointed = regions;
    this.draw();
  }

  // Draw the cortex, and return where each region falls. At no yaw and no pitch, the brain is seen from behind.
  drawCortex() {
    const { context, width, height } = this, yaw = this.yaw * Math.PI / 180, pitch = this.pitch * Math.PI / 180;
    const across = [Math.cos(yaw), -Math.sin(yaw), 0];
    const up = [Math.sin(yaw) * Math.sin(pitch), Math.cos(yaw) * Math.sin(pitch), Math.cos(pitch)];
    const near = [-Math.sin(yaw) * Math.cos(pitch), -Math.cos(yaw) * Math.cos(pitch), Math.sin(pitch)];
    const scale = Math.min(width, height) / 214;
    const along = (axis, x, y, z) => axis[0] * (x - CENTRE[0]) + axis[1] * (y - CENTRE[1]) + axis[2] * (z - CENTRE[2]);
    const project = (x, y, z) => [width / 2 + scale * along(across, x, y, z), height / 2 - scale * along(up, x, y, z), along(near, x, y, z)];
    const pose = `${this.yaw} ${this.pitch} ${width}`, light = near.map((part, axis) => 0.88 * part + 0.4 * up[axis] - 0.25 * across[axis]);
    cortex ??= new Cortex(JSON.parse(document.getElementById("surface").textContent));
    if (pose !== this.pose) [this.pose, this.backdrop] = [pose, cortex.picture(width, height, 1.5, project, light)];
    context.drawImage(this.backdrop, 0, 0, width, height);
    Object.assign(context, { fillStyle: COLOURS.muted, textAlign: "center" });
    for (const [letter, place] of Object.entries(SIDES)) {
      const [x, y, nearness] = project(...place);
      if (Math.abs(nearness) < 50) context.fillText(letter, x, y);
    }
    return this.atlas.places.map((place) => project(...place));
  }

  drawCircle() {
    const { context, width, height } = this, radius = Math.min(width, height) / 2 - 16, places = [];
    this.order.forEach((region, at) => {
      const angle = 2 * Math.PI * at / this.order.length;
      places[region] = [width / 2 + radius * Math.sin(angle), height / 2 - radius * Math.cos(angle), 0];
    });
    context.beginPath();
    context.arc(width / 2, height / 2, radius, 0, 2 * Math.PI);
    Object.assign(context, { strokeStyle: "#d8dee4", lineWidth: 1 }).stroke();
    return places;
  }

  draw() {
    const { context, atlas, edges, width, height } = this;
    context.clearRect(0, 0, width, height);
    const places = atlas.places ? this.drawCortex() : this.drawCircle();
    const line = (a, b, style) => {
      context.beginPath();
      context.moveTo(places[a][0], places[a][1]);
      if (atlas.places) context.lineTo(places[b][0], places[b][1]);
      else context.quadraticCurveTo(width / 2, height / 2, places[b][0], places[b][1]);
      Object.assign(context, style).stroke();
    };
    for (const edge of [...this.drawn].reverse()) {
      context.setLineDash(edges.anyFound && edges.isFound(edge) || !edges.about.tests ? [] : [4, 3]);
      line(edges.first[edge], edges.second[edge], { strokeStyle: `${edges.colour(edge)}c0`, lineWidth: this.drawn.length > 80 ? 1 : 1.7 });
    }
    context.setLineDash([]);
    if (this.pointed.length === 2) line(...this.pointed, { strokeStyle: COLOURS.ink, lineWidth: 2.5 });
    const isRinged = (region) => this.ringed.has(region) || this.pointed.includes(region);
    this.nodes = places.map(([x, y, nearness], region) => ({ region, x, y, nearness, radius: (2.5 + 5 * Math.sqrt(this.weights[region])) * Math.min(1, width / 450) }))
      .filter(({ region }) => this.weights[region] || isRinged(region)).sort((a, b) => a.nearness - b.nearness);
    for (const { region, x, y, radius } of this.nodes) {
      context.beginPath();
      context.arc(x, y, radius + 1.5 * isRinged(region), 0, 2 * Math.PI);
      Object.assign(context, { fillStyle: atlas.colours[atlas.moduleOf[region]] ?? "#777" }).fill();
      Object.assign(context, { strokeStyle: isRinged(region) ? COLOURS.ink : "#fff", lineWidth: isRinged(region) ? 2 : 1 }).stroke();
    }
    let above = -Infinity;
    for (const region of [...this.pointed].sort((a, b) => places[a][1] - places[b][1])) {
      const text = cutToFit(context, atlas.labels[region], width - 8), half = context.measureText(text).width / 2 + 3;
      const x = Math.max(half, Math.min(width - half, places[region][0]));
      above = Math.max(places[region][1] - 18, above + 17, 8);
      Object.assign(context, { fillStyle: COLOURS.ink }).fillRect(x - half, above - 8, 2 * half, 16);
      Object.assign(context, { fillStyle: "#fff", textAlign: "center" }).fillText(text, x, above);
    }
  }
}
