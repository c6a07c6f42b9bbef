// Tabs, sorting, searching and the marker in the navigation. Without these, the page is one long document.
document.documentElement.classList.add("with-scripts");

function sortBy(header) {
  const headers = [...header.parentElement.children], body = header.closest("table").tBodies[0];
  const sign = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  headers.forEach((other) => other.removeAttribute("aria-sort"));
  header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const number = (text) => text.startsWith("< ") ? 0 : Number(text.replaceAll("−", "-").split(" to ")[0]);
  body.append(...[...body.rows].sort((first, second) => {
    const [a, b] = [first, second].map((row) => row.cells[header.cellIndex].textContent);
    if (a === "n/a" || b === "n/a") return (a === "n/a") - (b === "n/a");
    const difference = number(a) - number(b);
    return sign * (Number.isNaN(difference) ? a.localeCompare(b, "en", { numeric: true }) : difference);
  }));
}

for (const box of document.querySelectorAll("details.table")) {
  box.querySelector("thead").addEventListener("click", (event) => event.target.closest("th") && sortBy(event.target.closest("th")));
  box.querySelector("input")?.addEventListener("input", (event) => {
    const words = event.target.value.toLowerCase().split(/\s+/);
    for (const row of box.querySelector("tbody").rows) {
      const text = [...row.cells].map((cell) => cell.textContent.toLowerCase()).join(" ");
      row.hidden = !words.every((word) => text.includes(word));
    }
  });
}

for (const section of document.querySelectorAll(".explore")) {
  const root = section.querySelector(".explorer"), explorer = root && new Explorer(root);
  const tabs = [...section.querySelectorAll("[role=tab]")];
  const panelOf = (tab) => document.getElementById(tab.getAttribute("aria-controls"));
  const open = (chosen) => {
    for (const tab of tabs) {
      tab.setAttribute("aria-selected", tab === chosen);
      tab.tabIndex = tab === chosen ? 0 : -1;
      panelOf(tab).classList.toggle("closed", tab !== chosen);
    }
    chosen.parentElement.scrollLeft = chosen.offsetLeft - (chosen.parentElement.clientWidth - chosen.offsetWidth) / 2;
    explorer?.open(chosen.dataset.method, panelOf(chosen));
    // The tabs stay in view, so the reader may be far down the last panel.
    if (panelOf(chosen).getBoundingClientRect().top < 0) panelOf(chosen).scrollIntoView();
  };
  tabs.forEach((tab, at) => {
    panelOf(tab).setAttribute("role", "tabpanel");
    panelOf(tab).setAttribute("aria-labelledby", tab.id);
    tab.addEventListener("click", () => open(tab));
    tab.addEventListener("keydown", (event) => {
      const next = { ArrowRight: (at + 1) % tabs.length, ArrowLeft: at - 1, Home: 0, End: -1 }[event.key];
      if (next === undefined) return;
      open(tabs.at(next));
      tabs.at(next).focus();
      event.preventDefault();
    });
    for (const link of document.querySelectorAll(`a[href="#${panelOf(tab).id}"]`)) link.addEventListener("click", () => open(tab));
  });
  const linked = () => tabs.find((tab) => location.hash === `#${panelOf(tab).id}`);
  window.addEventListener("hashchange", () => linked() && open(linked()));
  if (tabs.length) open(linked() ?? tabs.find((tab) => "first" in tab.dataset) ?? tabs.find((tab) => tab.querySelector(".some")) ?? tabs[0]);
  else explorer?.open("cohort");
}

const links = [...document.querySelectorAll("nav a")];
function markPlace() {
  const here = links.findLast((link) => document.getElementById(link.hash.slice(1)).getBoundingClientRect().top < innerHeight / 3);
  for (const link of links) link.setAttribute("aria-current", link === (here ?? links[0]));
}
window.addEventListener("scroll", markPlace, { passive: true });
markPlace();
window.addEventListener("beforeprint", () => document.querySelectorAll("details.printed").forEach((fold) => { fold.open = true; }));
