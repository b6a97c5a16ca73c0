// A Durable Object's storage, on node:sqlite.

import { DatabaseSync } from "node:sqlite";

/** The tables that each query reads from end to end. Plans depend on the schema, not the rows. */
const scannedTables = new Map();

export class Storage {
  kv = new Map();
  /** An estimate, as node:sqlite has no counter: the rows returned, and every row of a scan. */
  rowsRead = 0;
  rowsAdded = 0;
  /** A query that read every extent to find a few. Histories have too few for the count to show it. */
  slowSearch;
  #database;
  #statements = new Map();

  get tables() {
    const query = "SELECT name FROM sqlite_master WHERE type = 'table'";
    return (this.#database?.prepare(query).all() ?? []).map(({ name }) => name);
  }

  clear() {
    this.kv = new Map();
    this.#statements.clear();
    this.#database?.close();
    this.#database = undefined;
  }

  /** The object's view of its storage. `check` throws once that life of the object is over. */
  api(check, alarms) {
    const methods = (object) =>
      Object.fromEntries(
        Object.entries(object).map(([name, method]) => [
          name,
          (...args) => {
            check();
            return method(...args);
          },
        ]),
      );
    return {
      ...methods({
        ...alarms,
        transactionSync: (work) => this.#transaction(work),
        deleteAll: async () => this.clear(),
      }),
      sql: methods({ exec: (query, ...values) => cursorOf(this.#exec(query, values)) }),
      kv: methods({
        get: (key) => clone(this.kv.get(key)),
        put: (key, value) => void this.kv.set(key, clone(value)),
        delete: (key) => this.kv.delete(key),
      }),
    };
  }

  #open() {
    this.#database ??= new DatabaseSync(":memory:");
    return this.#database;
  }

  #prepare(query) {
    if (!this.#statements.has(query)) this.#statements.set(query, this.#open().prepare(query));
    return this.#statements.get(query);
  }

  #transaction(work) {
    const kv = new Map(this.kv);
    this.#prepare("SAVEPOINT work").run();
    try {
      return work();
    } catch (error) {
      this.kv = kv;
      this.#prepare("ROLLBACK TO work").run();
      throw error;
    } finally {
      this.#prepare("RELEASE work").run();
    }
  }

  #exec(query, values) {
    if (/^\s*(CREATE|DROP|ALTER)\b/.test(query)) {
      this.#open().exec(query);
      return [];
    }
    const rows = this.#prepare(query).all(...values);
    this.rowsRead += rows.length;
    if (query.startsWith("INSERT")) this.rowsAdded++;
    for (const table of this.#scans(query)) {
      const { count } = this.#prepare(`SELECT count(*) AS count FROM ${table}`).get();
      const stopsEarly = /LIMIT/.test(query) && !/WHERE/.test(query);
      if (table === "extents" && /WHERE/.test(query)) this.slowSearch = query;
      if (!stopsEarly) this.rowsRead += count;
    }
    return rows;
  }

  #scans(query) {
    if (!scannedTables.has(query)) {
      const plan = this.#open().prepare(`EXPLAIN QUERY PLAN ${query}`).all();
      const names = plan.map(({ detail }) => /^(?:SCAN (\w+)|SEARCH (\w+)$)/.exec(detail));
      const tables = this.tables.filter((table) => names.some((match) => match?.includes(table)));
      scannedTables.set(query, tables);
    }
    return scannedTables.get(query);
  }
}

function cursorOf(rows) {
  for (const row of rows) {
    for (const name in row) {
      if (row[name] instanceof Uint8Array) row[name] = row[name].slice().buffer;
    }
  }
  return {
    toArray: () => rows,
    one() {
      if (rows.length !== 1) throw new Error(`Expected one row, and got ${rows.length}.`);
      return rows[0];
    },
    [Symbol.iterator]: () => rows.values(),
  };
}

/** Like `structuredClone`, and many times faster. `onOther` handles functions and bytes. */
export function clone(value, onOther = structuredClone) {
  if (typeof value === "function" || value instanceof Uint8Array) return onOther(value);
  if (typeof value !== "object" || value === null) return value;
  if (Array.isArray(value)) return value.map((item) => clone(item, onOther));
  if (value instanceof Date) return new Date(value);
  const copy = {};
  if (![Object.prototype, null].includes(Object.getPrototypeOf(value))) {
    throw new TypeError(`A ${value.constructor.name} cannot be stored or sent.`);
  }
  for (const name in value) copy[name] = clone(value[name], onOther);
  return copy;
}
