// Virtual time. Every wait is an event in one queue, so the seed alone decides what happens next.

import { AsyncLocalStorage } from "node:async_hooks";

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;
export const EPOCH = Date.parse("2030-01-01T00:00:00Z");

const MAX_EVENTS = 400_000;
const context = new AsyncLocalStorage();

/** The Worker request, Durable Object call or alarm that the running code belongs to. */
export const currentInvocation = () => context.getStore();
export const runAs = (invocation, work) => context.run(invocation, work);

/** What a crash ends: one Worker request, or one life of a Durable Object. */
export class Process {
  isDead = false;
  onDeath = new Set();

  constructor(name, crashRate) {
    Object.assign(this, { name, crashRate });
  }

  kill() {
    this.isDead = true;
    for (const react of this.onDeath) react();
  }

  /** Settles as `promise` does, or fails once the process dies. */
  whileAlive(promise) {
    return new Promise((resolve, reject) => {
      const fail = () => reject(new Error("Network connection lost."));
      if (this.isDead) fail();
      this.onDeath.add(fail);
      promise.then(resolve, reject).finally(() => this.onDeath.delete(fail));
    });
  }
}

export class Clock {
  now = EPOCH;
  /** Latest first. */
  #events = [];
  #mayResume;

  /** `mayResume(process)` is asked before a process goes on after a wait, and may crash it. */
  constructor(mayResume) {
    this.#mayResume = mayResume;
  }

  after(ms, action) {
    const event = { at: this.now + Math.max(0, Math.ceil(ms)), action, by: currentInvocation() };
    const events = this.#events;
    let index = events.length;
    while (index > 0 && events[index - 1].at <= event.at) index--;
    events.splice(index, 0, event);
    return event;
  }

  cancel(event) {
    const index = this.#events.indexOf(event);
    if (index >= 0) this.#events.splice(index, 1);
  }

  sleep(ms) {
    return new Promise((resolve) => this.after(ms, resolve));
  }

  /** Runs events until there are none, or `isOver`. */
  async run(isOver) {
    for (let count = 0; count < MAX_EVENTS; count++) {
      // Lets every promise that the last event settled run on.
      await new Promise(setImmediate);
      const event = isOver() ? undefined : this.#events.pop();
      if (!event) return;
      this.now = event.at;
      if (!event.by || this.#mayResume(event.by.process)) runAs(event.by, event.action);
    }
    throw new Error(`The history is still going after ${MAX_EVENTS} events.`);
  }
}
