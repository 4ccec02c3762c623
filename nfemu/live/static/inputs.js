/** Inputs that send a command when they change, and otherwise show the network's value. */

import { fixed, make, setText } from "./dom.js";

/** After a command, a state may still be on its way that is older than the command. */
export const SETTLE_MS = 600;

/** An input that is left alone while the user changes it, and while the network follows. */
export class Field {
  /**
   * @param {HTMLInputElement | HTMLSelectElement} input
   * @param {(value: string) => Promise<unknown>} send
   */
  constructor(input, send) {
    this.input = input;
    this.editing = false;
    this.sending = false;
    this.changedAgain = false;
    this.settledAt = 0;
    input.addEventListener("input", () => (this.editing = true));
    input.addEventListener("blur", () => (this.editing = false));
    input.addEventListener("pointerup", () => (this.editing = false));
    input.addEventListener("change", async () => {
      [this.editing, this.changedAgain] = [false, true];
      if (this.sending || !input.reportValidity()) return;
      this.sending = true;
      while (this.changedAgain) {
        this.changedAgain = false;
        await send(input.value);
      }
      [this.sending, this.settledAt] = [false, performance.now() + SETTLE_MS];
    });
  }

  /** @param {string | number} value */
  show(value) {
    const busy = this.editing || this.sending || performance.now() < this.settledAt;
    if (!busy && this.input.value !== String(value)) this.input.value = String(value);
    return !busy;
  }
}

export class Slider extends Field {
  /**
   * @param {string} label
   * @param {[low: number, high: number, step: number]} range
   * @param {string} unit
   * @param {(value: number) => Promise<unknown>} send
   */
  constructor(label, [min, max, step], unit, send) {
    const input = Object.assign(make("input", ""), { type: "range", min, max, step, name: label });
    super(input, (value) => send(Number(value)));
    this.unit = unit;
    this.reading = make("span", "value");
    this.reading.setAttribute("aria-hidden", "true");
    this.row = make("label", "slider", label, this.reading, input);
    input.addEventListener("input", () => this.write(Number(input.value)));
  }

  /** @param {string | number} value It is written out even if it lies beyond the slider's ends. */
  show(value) {
    const shown = super.show(value);
    if (shown) this.write(Number(value));
    return shown;
  }

  /** @param {number} value */
  write(value) {
    const text = `${fixed(value, Number.isInteger(value) ? 0 : 1)}${this.unit}`;
    setText(this.reading, text);
    this.input.setAttribute("aria-valuetext", text);
  }
}
