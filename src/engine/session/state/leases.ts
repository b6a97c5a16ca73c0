import type { Position } from "../../rules/ordering.ts";
import type { Placement } from "../../types.ts";

/** One request's permission to write a chunk. */
export interface Lease {
  id: number;
  /** When its request reached the Worker. */
  startedAt: number;
  block: number;
  placement: Placement;
  position: Position;
  maxBytes: number;
  /** How far into the block it has committed. */
  end: number;
  /** Set by the last commit, which can then be repeated without effect. */
  outcome?: { link: string | undefined };
  /** Set once its segments have been thrown away. From then on it cannot commit. */
  isReleased?: boolean;
}

/** The table of leases. They are stored, so that a chunk in flight outlives a deploy. */
export class Leases {
  readonly #sql: SqlStorage;

  constructor(sql: SqlStorage) {
    this.#sql = sql;
  }

  create(): void {
    this.#sql.exec("CREATE TABLE leases (id INTEGER PRIMARY KEY, json TEXT)");
  }

  drop(): void {
    this.#sql.exec("DROP TABLE leases");
  }

  get(id: number): Lease {
    const row = this.#sql.exec<{ json: string }>("SELECT json FROM leases WHERE id = ?", id).one();
    return JSON.parse(row.json);
  }

  save(lease: Lease): void {
    this.#sql.exec("REPLACE INTO leases VALUES (?, ?)", lease.id, JSON.stringify(lease));
  }
}
