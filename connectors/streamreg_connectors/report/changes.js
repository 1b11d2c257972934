// The list of what changed, as `_lists` of page.py has worded and grouped it.

/** `lists` ends with the whole list, which may follow a shortened one. */
function listChanges(lists, onPick) {
  const box = document.getElementById("changes");
  const [list, every] = [box.querySelector("ul"), box.querySelector("input")];
  const button = (line) => element("button", { onclick: () => onPick(line) }, line.text);

  function item({ heading, lines, rest }) {
    if (!heading) return element("li", {}, button(lines[0]));
    const members = element("ul");
    for (const line of lines) members.append(element("li", {}, button(line)));
    if (rest) members.append(element("li", { className: "rest" }, rest));
    return element("li", {}, element("strong", {}, heading), members);
  }

  every.onchange = () => {
    list.replaceChildren();
    for (const group of lists.at(every.checked ? -1 : 0)) list.append(item(group));
  };
  every.onchange();
  every.parentElement.hidden = lists.length === 1;
  box.hidden = lists[0].length === 0;
  return box;
}
