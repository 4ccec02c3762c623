/** What the map draws: the floor, the BS's array and the UEs. */

import { COLOURS, ticks } from "./surface.js";

/** @typedef {import("./surface.js").Surface} Surface */
/** @typedef {import("./surface.js").Projection} Projection */
/** @typedef {import("./types.js").Network} Network */
/** @typedef {import("./types.js").Pose} Pose */
/** @typedef {import("./types.js").Ue} Ue */

const WALL = "#8591a7";
const OUTSIDE = "#f5f7fb";
const TURN = 2 * Math.PI;
/** A trail ends at a longer step, which would look like a ray. */
const JUMP_M = 1;
const MOST_NAMES = 12;

/**
 * The point that lies `pixels` from a UE's first antenna, along its array.
 * @param {Projection} view
 * @param {Pose} pose
 * @param {number} pixels
 * @returns {[number, number]}
 */
export function along(view, [x, y, azimuth], pixels) {
  const [across, down] = view.toScreen(x, y);
  const angle = (azimuth * TURN) / 360;
  return [across + pixels * Math.cos(angle), down + pixels * Math.sin(angle)];
}

/**
 * @param {Surface} surface
 * @param {Projection} view
 * @param {Network["floor"]} floor
 */
export function drawFloor(surface, view, { room, ranges_m: [nearest, farthest] }) {
  const { pen, width, height, em } = surface;
  const origin = view.toScreen(0, 0);
  pen.fillStyle = OUTSIDE;
  pen.fillRect(0, 0, width, height);
  const searched = () => {
    pen.arc(...origin, farthest * view.scale, 0, Math.PI);
    pen.arc(...origin, nearest * view.scale, Math.PI, 0, true);
    pen.closePath();
  };
  pen.beginPath();
  searched();
  pen.fillStyle = COLOURS.paper;
  pen.fill();

  const [[top, left], [bottom, right]] = [view.toFloor(0, 0), view.toFloor(width, height)];
  const { step, values } = ticks(left, right, width / (2.2 * em));
  for (const [across] of values.map((y) => view.toScreen(0, y))) {
    surface.line(COLOURS.grid, 1, [
      [across, 0],
      [across, height],
    ]);
  }
  for (let x = Math.ceil(top / step) * step; x < bottom; x += step) {
    const [, down] = view.toScreen(x, 0);
    surface.line(COLOURS.grid, 1, [
      [0, down],
      [width, down],
    ]);
  }
  surface.stroke(COLOURS.quiet, 1.2, searched, [6, 5]);
  if (room) surface.stroke(WALL, 5, () => pen.rect(...view.rectangle(room)));

  const [start, end, level] = [2.4 * em, 2.4 * em + step * view.scale, height - 1.8 * em];
  const bar = [
    [start, level - 5],
    [start, level],
    [end, level],
    [end, level - 5],
  ];
  surface.line(COLOURS.ink, 2, /** @type {[number, number][]} */ (bar));
  surface.text(`${step} m`, [end + 6, level - 2], { ink: COLOURS.ink, align: "left", halo: true });
}

/**
 * @param {Surface} surface
 * @param {Projection} view
 * @param {import("./types.js").Bs} bs
 */
export function drawBs(surface, view, bs) {
  const ink = bs.attached ? COLOURS.bs : COLOURS.quiet;
  const [first, last] = [view.toScreen(0, 0), view.toScreen(0, bs.aperture_m)];
  const words = bs.attached ? `${bs.antennas} antennas over ${bs.aperture_m} m` : "not running";
  surface.line(ink, 0.5 * surface.em, [first, last], bs.attached ? [] : [3, 3]);
  const beside = /** @type {[number, number]} */ ([last[0] + 8, last[1] + 0.8 * surface.em]);
  const above = /** @type {[number, number]} */ ([(first[0] + last[0]) / 2, last[1] - surface.em]);
  if (above[1] > 0.45 * surface.em)
    surface.text(`BS: ${words}`, above, { ink, bold: true, halo: true });
  else surface.text("BS", beside, { ink, bold: true, align: "left" });
}

/**
 * The BS's two AoDs to the chosen UE's estimate, and the direction of each path that it found.
 * @param {Surface} surface
 * @param {Projection} view
 * @param {number} aperture
 * @param {Pose | null} estimate
 * @param {[number, number, number][]} sources
 */
export function drawRays(surface, view, aperture, estimate, sources) {
  const [first, last] = [view.toScreen(0, 0), view.toScreen(0, aperture)];
  for (const [x, y, power] of sources) {
    surface.line(`${COLOURS.bs}99`, 1 + 4 * Math.sqrt(power), [first, view.toScreen(x, y)], [2, 5]);
  }
  if (estimate) {
    surface.line(`${COLOURS.bs}88`, 1.2, [first, along(view, estimate, 0), last]);
    surface.pen.fillStyle = `${COLOURS.bs}14`;
    surface.pen.fill();
  }
}

/**
 * @param {Surface} surface
 * @param {Projection} view
 * @param {Ue} ue
 * @param {boolean} chosen
 * @param {number} among How many UEs the map has. In a crowd, the others are small and unnamed.
 */
export function drawUe(
  surface,
  view,
  { name, truth, estimate, trail, failed, moved },
  chosen,
  among,
) {
  const { pen } = surface;
  const prominent = chosen || among <= MOST_NAMES;
  const size = surface.em * (chosen ? 1 : prominent ? 0.75 : 0.45);
  const ink = failed ? COLOURS.bad : COLOURS.ue;
  if (truth) {
    const centre = along(view, truth, 0);
    const jump = trail.findIndex(
      ([x, y], k) => k > 0 && Math.hypot(x - trail[k - 1][0], y - trail[k - 1][1]) > JUMP_M,
    );
    const past = trail.slice(1, jump < 0 ? undefined : jump).map(([x, y]) => view.toScreen(x, y));
    surface.line(`${COLOURS.ue}${chosen ? "77" : "44"}`, size / 6, [centre, ...past]);
    surface.line(ink, size / 3, [centre, along(view, truth, (chosen ? 2.8 : 1.9) * size)]);
    pen.fillStyle = ink;
    pen.beginPath();
    pen.arc(...centre, 0.42 * size, 0, TURN);
    pen.fill();
    if (prominent) {
      const side = truth[2] < 180 ? -1 : 1; // Away from its array.
      const short = name.length > 20 ? `${name.slice(0, 19)}…` : name;
      const label = moved ? `${short} (held)` : short;
      surface.text(label, [centre[0], centre[1] + side * (size + 0.6 * surface.em)], {
        ink,
        bold: chosen,
        halo: true,
      });
    }
  }
  if (estimate) {
    surface.stroke(COLOURS.bs, size / 6.5, () => {
      pen.arc(...along(view, estimate, 0), 0.8 * size, 0, TURN);
      pen.moveTo(...along(view, estimate, 0.8 * size));
      pen.lineTo(...along(view, estimate, 1.9 * size));
    });
  }
}
