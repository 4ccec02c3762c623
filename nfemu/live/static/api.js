/** Requests to the server, and its refusals. Paths are relative, so they carry the token. */

import { element, make } from "./dom.js";

const READ_TIMEOUT_MS = 8000;
const NOTICE_MS = 9000;
const MOST_NOTICES = 3;

/**
 * @param {string} path
 * @param {Record<string, string>} [query]
 */
export async function read(path, query = {}) {
  const stop = new AbortController();
  const timer = setTimeout(() => stop.abort(), READ_TIMEOUT_MS);
  try {
    const answer = await fetch(`${path}?${new URLSearchParams(query)}`, { signal: stop.signal });
    if (!answer.ok) throw new Error(await answer.text());
    return await answer.json();
  } finally {
    clearTimeout(timer);
  }
}

/**
 * Shows any refusal or warning, and never throws.
 * @param {string} name
 * @param {object} [fields]
 * @returns {Promise<boolean>} Whether it was carried out.
 */
export async function command(name, fields = {}) {
  try {
    const answer = await fetch("command", {
      method: "POST",
      headers: { "Content-Type": "application/json" },
      body: JSON.stringify({ command: name, ...fields }),
    });
    /** @type {{refused?: string, warnings?: string[]}} */
    const { refused, warnings = [] } = await answer.json();
    if (refused) notify(`Refused: ${refused}`, name);
    else if (warnings.length) notify(`Warning: ${warnings.join(". ")}`, name);
    else dismiss(name);
    return !refused;
  } catch (error) {
    notify("The server did not answer, so nothing was changed.", name);
    return false;
  }
}

/**
 * Shows a sentence for a while, in place of the last one on the same topic.
 * @param {string} text
 * @param {string} [topic]
 */
export function notify(text, topic = text) {
  const list = element("notices");
  const notice = make("button", "", text);
  dismiss(topic);
  notice.value = topic;
  notice.title = "Dismiss";
  notice.onclick = () => notice.remove();
  list.append(notice);
  if (list.children.length > MOST_NOTICES) list.children[0].remove();
  setTimeout(() => notice.remove(), NOTICE_MS);
}

/** @param {string} topic */
function dismiss(topic) {
  for (const notice of element("notices").querySelectorAll("button")) {
    if (notice.value === topic) notice.remove();
  }
}

/**
 * Runs `job` again and again while the tab is visible, and never twice at once.
 * @param {() => Promise<void>} job
 * @param {number} pauseMs
 */
export async function repeat(job, pauseMs) {
  for (;;) {
    await job().catch((error) => console.error(error));
    await new Promise((resolve) => setTimeout(() => requestAnimationFrame(resolve), pauseMs));
  }
}
