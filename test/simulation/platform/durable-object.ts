// One Durable Object: its storage, its alarm, and the instances that come and go on top of them.

import { Process, runAs, SECOND } from "./clock.ts";
import { clone, Storage } from "./storage.ts";

/** After this many failures in a row, the platform drops an alarm. */
const ALARM_RETRIES = 6;

export class DurableObjectHost {
  storage = new Storage();
  /** The code and environment that its next instance gets. */
  release;
  alarmAt = null;
  calls = 0;
  alarmRuns = 0;
  #platform;
  #life;
  #alarmEvent;
  #alarmChanges = 0;
  #alarmFailures = 0;
  #isAlarmRunning = false;

  constructor(platform, className, name, label) {
    this.#platform = platform;
    Object.assign(this, { className, name, label });
  }

  /** Ends the running instance with no warning. */
  restart() {
    this.#life?.process.kill();
  }

  stub() {
    const method =
      (_, name) =>
      (...args) =>
        this.#call(name, args);
    return new Proxy({}, { get: method });
  }

  async #call(method, args) {
    const platform = this.#platform;
    const caller = platform.startSubrequest();
    if (!caller) return new Promise(() => {});
    const sent = clone(args, (value) => {
      if (typeof value === "function") return this.#callback(caller, value);
      caller.onHandOver?.(value);
      return Uint8Array.from(value);
    });
    const reply = await runAs(undefined, () => this.#serve(method, sent));
    const problem = reply.error ?? reply.value?.message;
    platform.trace(`${caller.process.name}: ${this.label}.${method}`, problem);
    await platform.clock.sleep(platform.latency());
    if (reply.error) throw Object.assign(new Error(reply.error), { retryable: true });
    return reply.value;
  }

  async #serve(method, args) {
    const platform = this.#platform;
    const lost = { error: "Network connection lost." };
    await platform.clock.sleep(platform.latency());
    if (platform.happens("a call is lost", platform.faults.call)) return lost;
    this.calls++;
    try {
      const value = clone(await this.#invoke(method, args));
      return platform.happens("an answer is lost", platform.faults.call) ? lost : { value };
    } catch (error) {
      return { error: error.message };
    }
  }

  /** A function that was passed in a call runs where it came from. */
  #callback(caller, callback) {
    const { clock } = this.#platform;
    return async (...args) => {
      await clock.sleep(this.#platform.latency());
      if (caller.process.isDead) throw new Error("Network connection lost.");
      const answer = runAs(caller, async () => callback(...clone(args)));
      const value = await caller.process.whileAlive(answer).catch((error) => {
        throw new Error(error.message);
      });
      await clock.sleep(this.#platform.latency());
      return clone(value);
    };
  }

  #invoke(method, args) {
    if (!this.#life || this.#life.process.isDead) this.#life = this.#start();
    const { process, instance } = this.#life;
    if (!instance[method]) throw new Error(`The RPC receiver does not implement "${method}".`);
    const invocation = { process, subrequests: 0, openCalls: 0 };
    return process.whileAlive(runAs(invocation, async () => instance[method](...args)));
  }

  #start() {
    const { exports, env } = this.release;
    const process = new Process(this.label, this.#platform.faults.objectCrash);
    const check = () => {
      if (process.isDead) throw new Error("The Durable Object was reset.");
    };
    const storage = this.storage.api(check, {
      getAlarm: async () => this.alarmAt,
      setAlarm: async (time) => this.#setAlarm(Number(time)),
      deleteAlarm: async () => this.#setAlarm(null),
    });
    const ctx = { id: { name: this.name }, storage, waitUntil: () => {} };
    return { process, instance: new exports[this.className](ctx, env) };
  }

  #setAlarm(time) {
    const platform = this.#platform;
    this.alarmAt = time;
    this.#alarmChanges++;
    platform.clock.cancel(this.#alarmEvent);
    if (time === null) return;
    const isLate = platform.happens("an alarm is late", platform.faults.alarm);
    const delay = Math.max(0, time - platform.clock.now) + (isLate ? 40 * SECOND : 1);
    this.#alarmEvent = runAs(undefined, () => platform.clock.after(delay, () => this.#ring()));
  }

  async #ring() {
    if (this.#isAlarmRunning) return;
    const platform = this.#platform;
    const changes = this.#alarmChanges;
    this.#isAlarmRunning = true;
    platform.checkAlarmRuns(this, ++this.alarmRuns);
    platform.trace(`${this.label}: alarm`);
    try {
      await this.#invoke("alarm", []);
      if (platform.happens("an alarm rings twice", platform.faults.alarm)) {
        await this.#invoke("alarm", []);
      }
      this.#alarmFailures = 0;
    } catch {
      this.#alarmFailures++;
    }
    this.#isAlarmRunning = false;
    const isRetried = this.#alarmFailures > 0 && this.#alarmFailures <= ALARM_RETRIES;
    const retryAt = isRetried ? platform.clock.now + SECOND * 2 ** this.#alarmFailures : null;
    this.#setAlarm(changes === this.#alarmChanges ? retryAt : this.alarmAt);
  }
}
