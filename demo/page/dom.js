/** Builds an element. Strings among the children become text nodes: nothing on this page is parsed as HTML. */
export function el(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.flat().filter(Boolean));
  return element;
}

export const byId = (id) => document.getElementById(id);

const drawn = new WeakMap();

/** Redraws a region only when its data has changed, so that focus and half-typed text survive other updates. */
export function redraw(region, data, draw) {
  const key = JSON.stringify(data ?? null);
  if (drawn.get(region) === key) return;
  drawn.set(region, key);
  region.replaceChildren(...[draw()].flat().filter(Boolean));
}

/** A link that opens in a new tab. An address that could run code gives a link that leads nowhere. */
export function link(url, properties, ...children) {
  const target = /^(https?|mailto|tel):/i.test(url) && { href: url, target: "_blank", rel: "noreferrer" };
  return el("a", { ...properties, ...target }, ...children);
}
