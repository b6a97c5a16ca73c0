import type { Span } from "../../rules/layout.ts";
import type { BlockRow } from "../../rules/ordering.ts";
import type { Block } from "../../types.ts";

/** More than the blocks that clients send side by side. */
const MAX_RECENT = 6;

/**
 * An upload's blocks. Rows written are what small chunks cost, and each chunk rewrites the upload's
 * record anyway. So the blocks that changed last live in that record, and only then in the table.
 */
export class Blocks {
  readonly #sql: SqlStorage;
  readonly #recent: () => BlockRow[];

  /** `recent` gives the list in the upload's record, oldest first. */
  constructor(sql: SqlStorage, recent: () => BlockRow[]) {
    this.#sql = sql;
    this.#recent = recent;
  }

  create(): void {
    this.#sql.exec("CREATE TABLE blocks (number INTEGER PRIMARY KEY, json TEXT)");
  }

  drop(): void {
    this.#sql.exec("DROP TABLE blocks");
  }

  /** A block that nothing was written to is empty. */
  get(number: number): BlockRow {
    const recent = this.#recent().find((block) => block.number === number);
    if (recent) return { ...recent };
    const [row] = this.#sql.exec<{ json: string }>(
      "SELECT json FROM blocks WHERE number = ?",
      number,
    );
    return row ? JSON.parse(row.json) : emptyBlock(number);
  }

  list(from: number, limit: number): Block[] {
    const query = "SELECT json FROM blocks WHERE number >= ? ORDER BY number LIMIT ?";
    const blocks = new Map<number, Block>();
    const add = ({ number, size, capacity, tag, modifiedAt }: Block): void => {
      if (number >= from) blocks.set(number, { number, size, capacity, tag, modifiedAt });
    };
    for (const { json } of this.#sql.exec<{ json: string }>(query, from, limit))
      add(JSON.parse(json));
    for (const block of this.#recent()) add(block);
    return [...blocks.values()].sort((a, b) => a.number - b.number).slice(0, limit);
  }

  /** Call it inside `Store.update`. */
  save(block: BlockRow): void {
    const recent = this.#recent();
    const index = recent.findIndex(({ number }) => number === block.number);
    if (index >= 0) recent.splice(index, 1);
    recent.push(block);
    for (const oldest of recent.splice(0, recent.length - MAX_RECENT)) this.writeRow(oldest);
  }

  writeRow(block: BlockRow): void {
    this.#sql.exec("REPLACE INTO blocks VALUES (?, ?)", block.number, JSON.stringify(block));
  }

  /** Whether every byte of these spans has been written. */
  has(spans: Span[]): boolean {
    // The last is the likeliest to be missing.
    return spans
      .toReversed()
      .every(({ block, offset, length }) => this.get(block).size >= offset + length);
  }
}

function emptyBlock(number: number): BlockRow {
  const ordering = { lease: 0, leaseStartedAt: 0, links: [], lastGiven: 0 };
  return { number, size: 0, capacity: null, tag: "", modifiedAt: 0, ...ordering };
}
