// Users' text reaches a page through `element` alone, which makes text nodes of it.

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  for (const child of children) made.append(child);
  return made;
}

const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

const isShortcut = (event) => event.altKey || event.ctrlKey || event.metaKey;

function regimeLabel(regime) {
  const swatch = element("span", { className: "swatch" });
  swatch.style.background = `var(${colourName(regime)})`;
  return element("span", {}, swatch, regime);
}

function table(className, headings, rows) {
  const row = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
  const body = element("tbody");
  for (const cells of rows) body.append(row("td", cells));
  const whole = element("table", { className }, element("thead", {}, row("th", headings)), body);
  return element("div", { className: "scroll" }, whole);
}
