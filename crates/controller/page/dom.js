// Makes elements. A string among the children is always text, and never markup.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value != null && value !== false) element.setAttribute(name, value);
  }
  element.append(...present(children));
  return element;
}

const present = (children) =>
  children.flat(Infinity).filter((child) => child != null && child !== false);

export const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const byId = (id) => document.getElementById(id);

export const pill = (tone, text) => html("span", { class: `pill ${tone}` }, text);

/** A table's head. A title that starts with `>` is that of a column of numbers. */
export const head = (...titles) =>
  html(
    "tr",
    {},
    titles.map((title) =>
      html("th", { class: title[0] === ">" && "number" }, title.replace(/^>/, "")),
    ),
  );

/** Replaces only the children that differ, so that focus, selections and tooltips survive a refresh. */
export function show(parent, ...children) {
  const wanted = present(children).map((child) =>
    child instanceof Node ? child : new Text(child),
  );
  wanted.forEach((child, at) => {
    const old = parent.childNodes[at];
    if (!old) parent.append(child);
    else if (!old.isEqualNode(child)) old.replaceWith(child);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

/** Calls `act` with the `data-NAME` of whatever is clicked in `parent`. */
export function onChoice(parent, name, act) {
  parent.addEventListener("click", (event) => {
    const chosen = event.target.closest(`[data-${name}]`);
    if (chosen) act(chosen.dataset[name]);
  });
}
