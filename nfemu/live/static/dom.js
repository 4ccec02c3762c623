/** Small helpers for the document. All text goes in as text, and never as markup. */

/**
 * @template {HTMLElement} T
 * @param {string} id
 * @param {new () => T} kind
 * @returns {T}
 */
export function byId(id, kind) {
  const found = document.getElementById(id);
  if (!(found instanceof kind)) throw new Error(`the page has no ${kind.name} #${id}`);
  return found;
}

/** @param {string} id */
export function element(id) {
  return byId(id, HTMLElement);
}

/**
 * @template {keyof HTMLElementTagNameMap} K
 * @param {K} tag
 * @param {string} className
 * @param {(Node | string)[]} children
 */
export function make(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

/**
 * Leaves equal text alone, so that it can be selected and is not read aloud again.
 * @param {Element} target
 * @param {string} text
 */
export function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

/**
 * Rebuilds a menu only when its entries change, so that an open one stays open.
 * @param {HTMLSelectElement} select
 * @param {string[]} values
 */
export function setOptions(select, values) {
  const { options } = select;
  if (options.length !== values.length || values.some((value, k) => options[k].value !== value)) {
    select.replaceChildren(...values.map((value) => new Option(value, value)));
  }
}

/**
 * With a true minus sign, or a dash for a missing value.
 * @param {number | null | undefined} value
 * @param {number} digits
 */
export function fixed(value, digits) {
  return typeof value === "number" ? value.toFixed(digits).replace("-", "−") : "–";
}

/**
 * @param {number} count
 * @param {string} noun
 */
export function counted(count, noun) {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}
