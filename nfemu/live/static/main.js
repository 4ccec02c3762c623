/** Asks the server for the latest state, and hands it to each panel. */

import { notify, read, repeat } from "./api.js";
import { Controls } from "./controls.js";
import { counted, element, setText } from "./dom.js";
import { FloorView } from "./floor.js";
import { LadderView } from "./ladder.js";
import { FloorMap } from "./map.js";
import { Results } from "./results.js";

/** @typedef {import("./types.js").State} State */

const STATE_PAUSE_MS = 110;
const FLOOR_PAUSE_MS = 150;

/** Commands go to this UE. The panels may still show the one before, until the next state. */
let chosenName = "";
let lastNotice = 0;
/** @type {import("./types.js").Network | null} */
let network = null;

/** @param {string} name */
function choose(name) {
  chosenName = name;
}

const map = new FloorMap(choose, () => chosenName);
const ladder = new LadderView();
const results = new Results();
const floor = new FloorView();
const controls = new Controls(
  choose,
  () => chosenName,
  () => map.forgetTarget(),
);

/**
 * What the header says: a word for the style, a short status, and any banner.
 * @param {State | null} state
 */
function condition(state) {
  if (!state) {
    const advice = "If you start it again, open the new address that it prints.";
    return ["lost", "No server", `Lost the server: nfemu does not answer. ${advice}`];
  }
  if (!state.network) {
    return [
      "lost",
      "No network",
      `No network: waiting for the channel emulator at ${state.channel}.`,
    ];
  }
  const { bs, paused, ue_count, not_owned } = state.network;
  if (controls.restarts) return ["no-bs", "Restarting the BS", ""];
  if (!bs?.attached) {
    const advice = not_owned ? "" : " Press “Restart it” to see them recover.";
    return ["no-bs", "No BS", `No BS is running, so the UEs wait.${advice}`];
  }
  return [
    paused ? "paused" : "running",
    `${paused ? "Paused" : "Running"}, ${counted(ue_count, "UE")}`,
    "",
  ];
}

async function refresh() {
  const asked = chosenName;
  /** @type {State | null} */
  const state = await read("state", { ue: asked, round: String(ladder.picked ?? "") }).catch(
    () => null,
  );
  const [word, status, banner] = condition(state);
  network = state?.network ?? null;
  element("status").dataset.state = word;
  setText(element("status"), status);
  setText(element("banner"), banner);
  element("banner").hidden = !banner;
  element("main").classList.toggle("stale", !network);
  element("main").classList.toggle("paused", Boolean(network?.paused));
  for (const [number, text] of state?.notices ?? []) {
    if (number > lastNotice) notify(`Warning: ${text}`);
    lastNotice = Math.max(lastNotice, number);
  }
  controls.update(network);
  if (!network) return;
  if (asked === chosenName) choose(network.chosen?.name ?? "");
  map.update(network);
  ladder.update(network.chosen, Boolean(network.paused));
  results.update(network.chosen);
}

repeat(refresh, STATE_PAUSE_MS);
repeat(() => floor.refresh(network), FLOOR_PAUSE_MS);
