// Ties the choices, the connectome, the brain and the tables together. A choice of -1 is no choice.
const MOST_ROWS = 100;

class Explorer {
  constructor(root) {
    const atlas = JSON.parse(root.querySelector("script").textContent);
    Object.assign(this, { root, atlas, section: root.closest(".atlas"), unpacked: {} });
    this.controls = Object.fromEntries([...root.querySelectorAll("[name]")].map((control) => [control.name, control]));
    const clear = () => this.choose({ finding: -1, region: -1, first: -1, second: -1 });
    this.matrix = new MatrixView(root.querySelector(".matrix"), atlas, {
      point: (a, b) => this.point(a, b),
      choose: (a, b) => {
        const zoom = atlas.modules.length && this.choice.second < 0;
        this.choose(zoom ? { first: atlas.moduleOf[a], second: atlas.moduleOf[b], region: -1 } : { region: a });
        this.point(a, b);
      },
      chooseRow: (choice) => this.choose(choice),
      clear,
    });
    this.brain = new BrainView(root.querySelector(".brain"), atlas, this.matrix.order, {
      choose: (region) => this.choose({ region: region === this.choice.region ? -1 : region }),
    });
    const byName = atlas.labels.map((label, region) => [label, region]).sort(([a], [b]) => a.localeCompare(b, "en", { numeric: true }));
    this.offer("region", "Any", byName);
    for (const name of ["first", "second"]) this.offer(name, "Any", atlas.modules.map((label, module) => [label, module]));
    root.querySelector(".choices").addEventListener("change", () => this.update());
    this.controls.most.addEventListener("input", () => this.update());
    this.controls.clear.addEventListener("click", clear);
    for (const button of root.querySelectorAll("[data-turn]")) {
      button.hidden = !atlas.places;
      button.addEventListener("click", () => this.brain.turn(...button.dataset.turn.split(" ").map(Number)));
    }
    root.querySelector("tbody").addEventListener("pointerover", (event) => {
      const ends = event.target.closest("tr")?.dataset.ends;
      if (ends) this.brain.pointAt(ends.split(" ").map(Number));
    });
    window.addEventListener("resize", () => this.edges && root.clientWidth !== this.width && this.update());
  }

  offer(name, none, options) {
    this.controls[name].replaceChildren(new Option(none, -1), ...options.map(([label, value]) => new Option(label, value)));
    this.controls[name].parentElement.hidden = !options.length;
  }

  get choice() {
    const [finding, region, first, second] = ["finding", "region", "first", "second"].map((name) => Number(this.controls[name].value));
    return first < 0 ? { finding, region, first: second, second: -1 } : { finding, region, first, second };
  }

  choose(choice) {
    for (const [name, value] of Object.entries(choice)) this.controls[name].value = value;
    this.update();
  }

  // Show a method in its panel, keeping the chosen region and modules.
  open(method, panel) {
    this.root.hidden = !(method in this.atlas.views);
    if (this.root.hidden) return;
    panel?.querySelector(".slot").append(this.root);
    const edges = this.edges = this.unpacked[method] ??= new Edges(this.atlas, method);
    this.offer("finding", "All", edges.about.findings.map(({ title }, at) => [title, at]));
    this.controls.every.parentElement.hidden = !edges.anyFound;
    const file = panel?.querySelector(".edges .tools a"), link = this.root.querySelector(".live .tools a");
    Object.assign(link, { hidden: !file, textContent: file?.textContent ?? "" });
    if (file) link.setAttribute("href", file.getAttribute("href"));
    const [low, bar, high] = this.root.querySelector(".scale").children, [positive, negative] = edges.about.signs;
    low.textContent = edges.signed ? `${negative} ${numberText(-edges.limit)}` : `${edges.about.statistic} 0`;
    high.textContent = edges.signed ? `${numberText(edges.limit)} ${positive}` : numberText(edges.limit);
    bar.style.background = `linear-gradient(to right, ${RAMPS[edges.signed ? "signed" : "unsigned"].map((stop) => `rgb(${stop})`)})`;
    this.update();
  }

  update() {
    if (this.root.clientWidth < 100) return;  // as while printing
    const { atlas, edges, choice } = this, finding = edges.about.findings[choice.finding];
    const own = finding && new Set(unpacked(finding.edges, Uint32Array));
    const fits = (edge) => {
      const a = edges.first[edge], b = edges.second[edge];
      return (choice.region < 0 || a === choice.region || b === choice.region) && this.joins(atlas.moduleOf[a], atlas.moduleOf[b], choice);
    };
    const all = edges.ranked.filter((edge) => fits(edge) && (!own || own.has(edge))), found = all.filter((edge) => edges.isFound(edge));
    const onlyFound = found.length && !this.controls.every.checked, chosen = onlyFound ? found : all;
    const unasked = edges.about.regions.length && !edges.anyFound && !finding && choice.region < 0 && choice.first < 0;
    const drawn = chosen.slice(0, unasked ? 0 : Number(this.controls.most.value)), weights = new Float64Array(edges.n);
    for (const edge of onlyFound ? chosen : drawn) {
      weights[edges.first[edge]] += 1;
      weights[edges.second[edge]] += 1;
    }
    const ringed = new Set(choice.region >= 0 ? [choice.region] : edges.about.regions.filter((region) =>
      (!finding || finding.regions.includes(region)) && (choice.first < 0 || [choice.first, choice.second].includes(atlas.moduleOf[region]))));
    const heaviest = Math.max(1, ...weights);
    this.width = this.root.clientWidth;
    this.root.querySelector(".readout").textContent = "Point at a cell for its values. Click to look closer.";
    this.brain.show(edges, drawn, weights.map((weight) => weight / heaviest), ringed);
    this.matrix.show(edges, choice, (edge) => edge >= 0 && edges.isFound(edge) && (!own || own.has(edge)));
    const count = onlyFound ? `${counted(found.length, "edge")} ${edges.about.foundWord}` : counted(all.length, "edge");
    const verdict = onlyFound || !edges.about.tests ? "" : `, ${found.length || "none"} of them ${edges.about.foundWord}`;
    const cut = drawn.length < chosen.length ? `; the strongest ${drawn.length} are drawn` : "";
    const dashes = edges.about.tests && drawn.some((edge) => !edges.isFound(edge)) ? " Dashed edges are no finding." : "";
    this.root.querySelector(".status").textContent = (unasked ? "The significant regions." : `${count}${verdict}${cut}.${dashes}`) +
      `${atlas.places ? " Drag to turn; click" : " Click"} a dot to choose its region.`;
    this.listEdges(chosen, `${count}${verdict}`, !onlyFound && found.length > 0);
    this.filterTables(choice);
  }

  // Whether an edge between these modules is among those chosen.
  joins(a, b, { first, second }) {
    return first < 0 || a === first && (second < 0 || b === second) || b === first && (second < 0 || a === second);
  }

  point(a, b) {
    const { atlas, edges } = this, edge = edges.between(a, b), readout = this.root.querySelector(".readout");
    const ends = a === b ? [a] : [a, b], tested = edge >= 0 && !Number.isNaN(edges.shown[edge]);
    const facts = tested ? edges.facts(edge).filter(([, , text]) => !text.startsWith("n/a")) : [];
    readout.replaceChildren(element("b", ends.map((region) => atlas.labels[region]).join(edges.directed ? " → " : " – ")), element("br"));
    for (const [name, heading, text] of facts) {
      const fact = element("span", `${heading} `, "fact");
      fact.append(Object.assign(element("b", text), { title: name }));
      readout.append(fact, " ");
    }
    if (edge >= 0 && (!tested || edges.isFound(edge))) readout.append(element("span", tested ? edges.about.foundWord : "not tested", "tag"));
    this.brain.pointAt(ends);
  }

  listEdges(chosen, title, isMixed) {
    const { atlas, edges } = this, box = this.root.querySelector(".live");
    box.querySelector("summary").textContent = title;
    box.querySelector(".filtered").textContent = chosen.length > MOST_ROWS ? `The strongest ${MOST_ROWS} are shown.` : "";
    const names = edges.directed ? ["Seed", "Target"] : ["Region A", "Region B"];
    const headings = [...names, ...edges.facts(0).map(([, heading]) => heading), ...isMixed ? ["Found"] : []];
    box.querySelector("thead tr").replaceChildren(...headings.map((heading, at) => {
      const cell = Object.assign(element("th", "", at > 1 ? "n" : ""), { scope: "col" });
      cell.append(Object.assign(element("button", heading), { type: "button" }));
      return cell;
    }));
    box.querySelector("tbody").replaceChildren(...Array.from(chosen.slice(0, MOST_ROWS), (edge) => {
      const row = element("tr"), ends = [edges.first[edge], edges.second[edge]], verdict = edges.isFound(edge) ? "yes" : "no";
      row.dataset.ends = ends.join(" ");
      for (const region of ends) {
        const cell = row.appendChild(element("td", "", "name")), name = cell.appendChild(element("span"));
        name.append(...atlas.names[region].split(/(?<=_)/).flatMap((part) => [part, element("wbr")]));
        if (atlas.notGrey[region]) cell.append(" ", element("span", "not grey matter", "tag"));
      }
      row.append(...edges.facts(edge).map(([, , text]) => element("td", text, "n")));
      if (isMixed) row.append(element("td", verdict, `n ${verdict}`));
      return row;
    }));
  }

  filterTables(choice) {
    const { moduleOf } = this.atlas, { region, first, second } = choice;
    for (const box of this.section.querySelectorAll("details.table:not(.live, .unscripted)")) {
      const rows = [...box.querySelectorAll("tr[data-regions], tr[data-modules]")];
      for (const row of rows) {
        const regions = row.dataset.regions?.split(" ").map(Number);
        const modules = regions?.map((one) => moduleOf[one]) ?? row.dataset.modules.split(" ").map(Number);
        const hasRegion = region < 0 || (regions ? regions.includes(region) : modules.includes(moduleOf[region]));
        const hasModules = modules.length === 2 ? this.joins(...modules, choice) : modules.length === 1
          ? first < 0 || [first, second].includes(modules[0]) : [first, second].every((one) => one < 0 || modules.includes(one));
        row.classList.toggle("unchosen", !(hasRegion && hasModules));
      }
      const kept = rows.filter((row) => !row.classList.contains("unchosen")).length;
      box.querySelector(".filtered").textContent = kept < rows.length ? `${kept} of ${rows.length} rows match the choice in Explore.` : "";
    }
  }
}
