import type { Range } from "../../../storage/segments.ts";
import { clip, coalesce, type Extent, type Span, without } from "../../rules/layout.ts";
import type { BlockRow, Chain, Link } from "../../rules/ordering.ts";

type Row<T> = { [K in keyof T]: T[K] };

const PAGE_ROWS = 256;

/** The tables that say which bytes an upload has: its blocks, their extents and their links. */
export class Blocks {
  readonly #sql: SqlStorage;

  constructor(sql: SqlStorage) {
    this.#sql = sql;
  }

  create(): void {
    this.#sql.exec(`
      CREATE TABLE blocks (
        number INTEGER PRIMARY KEY, size INTEGER, capacity INTEGER, tag TEXT,
        modifiedAt INTEGER, lease INTEGER, lastGiven INTEGER, leaseStartedAt INTEGER
      );
      CREATE TABLE extents (
        block INTEGER, offset INTEGER, length INTEGER, segment TEXT, start INTEGER,
        PRIMARY KEY (block, offset)
      ) WITHOUT ROWID;
      CREATE INDEX extentsBySegment ON extents (segment);
      CREATE TABLE links (
        block INTEGER, "index" INTEGER, token TEXT, "end" INTEGER, digest TEXT,
        PRIMARY KEY (block, "index")
      ) WITHOUT ROWID`);
  }

  drop(): void {
    this.#sql.exec("DROP TABLE blocks; DROP TABLE extents; DROP TABLE links");
  }

  /** A block that nothing was written to is empty. */
  get(number: number): BlockRow {
    const [row] = this.#sql.exec<Row<BlockRow>>("SELECT * FROM blocks WHERE number = ?", number);
    return (
      row ?? {
        number,
        size: 0,
        capacity: null,
        tag: "",
        modifiedAt: 0,
        lease: 0,
        lastGiven: 0,
        leaseStartedAt: 0,
      }
    );
  }

  list(from: number, limit: number): BlockRow[] {
    const query = "SELECT * FROM blocks WHERE number >= ? ORDER BY number LIMIT ?";
    return this.#sql.exec<Row<BlockRow>>(query, from, limit).toArray();
  }

  save({
    number,
    size,
    capacity,
    tag,
    modifiedAt,
    lease,
    lastGiven,
    leaseStartedAt,
  }: BlockRow): void {
    const query = "REPLACE INTO blocks VALUES (?, ?, ?, ?, ?, ?, ?, ?)";
    this.#sql.exec(
      query,
      number,
      size,
      capacity,
      tag,
      modifiedAt,
      lease,
      lastGiven,
      leaseStartedAt,
    );
  }

  /** Whether every byte of these spans has been written. */
  has(spans: Span[]): boolean {
    return spans.every(({ block, offset, length }) => this.get(block).size >= offset + length);
  }

  /** The ranges that hold these spans, read from the table only as far as they are wanted. */
  ranges(spans: Span[]): Iterable<Range> {
    return coalesce(this.#extents(spans));
  }

  /** Writes an extent over what is there, and names the segments that it covered. */
  put(block: number, extent: Extent): string[] {
    const covered = this.cut(block, extent.offset, extent.offset + extent.length);
    this.#insert(block, extent);
    return covered;
  }

  /** Takes bytes out of a block, and names the segments that held them. */
  cut(block: number, from: number, to: number = Number.MAX_SAFE_INTEGER): string[] {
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

  chain({ number, lastGiven }: BlockRow): Chain {
    const newest = 'SELECT max("index") AS last FROM links WHERE block = ?';
    const one = 'SELECT "index", token, "end", digest FROM links WHERE block = ? AND "index" = ?';
    return {
      newest: this.#sql.exec<{ last: number | null }>(newest, number).one().last ?? -1,
      lastGiven,
      at: (index): Link | undefined => this.#sql.exec<Row<Link>>(one, number, index).toArray()[0],
    };
  }

  /** Makes `link` the chain's newest. */
  putLink(block: number, { index, token, end, digest }: Link): void {
    this.#sql.exec('DELETE FROM links WHERE block = ? AND "index" >= ?', block, index);
    this.#sql.exec("INSERT INTO links VALUES (?, ?, ?, ?, ?)", block, index, token, end, digest);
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
