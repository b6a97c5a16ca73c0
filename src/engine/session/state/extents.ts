import type { Range } from "../../../storage/segments.ts";
import { clip, coalesce, type Extent, type Span, without } from "../../rules/layout.ts";

type Row<T> = { [K in keyof T]: T[K] };

const PAGE_ROWS = 256;

/**
 * The table that says which segments hold each block's bytes. A block's last extent may reach past
 * the block's end, so never read beyond a block's size.
 */
export class Extents {
  readonly #sql: SqlStorage;

  constructor(sql: SqlStorage) {
    this.#sql = sql;
  }

  create(): void {
    this.#sql.exec(`
      CREATE TABLE extents (
        block INTEGER, offset INTEGER, length INTEGER, segment TEXT, start INTEGER,
        PRIMARY KEY (block, offset)
      ) WITHOUT ROWID;
      CREATE INDEX extentsBySegment ON extents (segment)`);
  }

  drop(): void {
    this.#sql.exec("DROP TABLE extents");
  }

  /** The ranges that hold these spans, read from the table only as far as they are wanted. */
  ranges(spans: Span[]): Iterable<Range> {
    return coalesce(this.#extents(spans));
  }

  /** Writes an extent over what is there, and names the segments that it covered. */
  put(block: number, extent: Extent): string[] {
    const covered = this.remove(block, extent.offset, extent.offset + extent.length);
    this.#insert(block, extent);
    return covered;
  }

  /** Takes bytes out of a block, and names the segments that held them. */
  remove(block: number, from: number, to: number = Number.MAX_SAFE_INTEGER): string[] {
    const touched = [...this.#overlapping(block, from, to)];
    for (const extent of touched) {
      this.#sql.exec("DELETE FROM extents WHERE block = ? AND offset = ?", block, extent.offset);
      for (const rest of without(extent, from, to)) this.#insert(block, rest);
    }
    return touched.map((extent) => extent.segment);
  }

  /** Whether any extent points to the segment. */
  uses(segment: string): boolean {
    const query = "SELECT 1 FROM extents WHERE segment = ? LIMIT 1";
    return this.#sql.exec(query, segment).toArray().length > 0;
  }

  *#extents(spans: Span[]): Iterable<Extent> {
    for (const { block, offset, length } of spans) {
      for (const extent of this.#overlapping(block, offset, offset + length)) {
        yield clip(extent, offset, offset + length) as Extent;
      }
    }
  }

  /** Reads by the page: an abandoned cursor would keep the table locked. */
  *#overlapping(block: number, from: number, to: number): Iterable<Extent> {
    const query = `
      SELECT offset, length, segment, start FROM extents
      WHERE block = ?1 AND offset < ?3 AND offset + length > ?2 AND offset >= coalesce(
        (SELECT max(offset) FROM extents WHERE block = ?1 AND offset <= ?2), 0)
      ORDER BY offset LIMIT ${PAGE_ROWS}`;
    for (let at = from; at < to; ) {
      const page = this.#sql.exec<Row<Extent>>(query, block, at, to).toArray();
      yield* page;
      const last = page[PAGE_ROWS - 1];
      at = last ? last.offset + last.length : to;
    }
  }

  #insert(block: number, { offset, length, segment, start }: Extent): void {
    this.#sql.exec(
      "INSERT INTO extents VALUES (?, ?, ?, ?, ?)",
      block,
      offset,
      length,
      segment,
      start,
    );
  }
}
