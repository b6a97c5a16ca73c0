// The ordering rules of `Placement`: where a chunk may start, and whether it still may commit.

import { GatewayError } from "../../common/errors.ts";
import type { Block, Placement } from "../types.ts";

export interface BlockRow extends Block {
  /** The newest lease that was admitted or, under a rule that lets requests race, committed. */
  lease: number;
  /** When that lease's request began. */
  leaseStartedAt: number;
  /** For a chain, the index of the link that the client got last. */
  lastGiven: number;
}

/** One chunk of a chain. */
export interface Link {
  index: number;
  token: string;
  end: number;
  digest: string;
}

/** A block's links, and which of them was last given to the client. */
export interface Chain {
  newest: number;
  lastGiven: number;
  at(index: number): Link | undefined;
}

/** Where a chunk goes. */
export interface Position {
  offset: number;
  /** The size that its block may not pass. */
  capacity: number | undefined;
  /** For a chain, the link that it follows. */
  after: Link | undefined;
}

/** Under these rules a new request ends the lease of the one before it. */
export function takesOver({ rule }: Placement): boolean {
  return rule === "append" || rule === "overwrite";
}

export function isChained({ rule }: Placement): boolean {
  return rule === "start-chain" || rule === "extend-chain";
}

/** `reportedSize` is the size that a resuming client was told last. */
export function place(
  placement: Placement,
  block: BlockRow,
  chain: () => Chain,
  reportedSize: number | undefined,
): Position {
  const at = (offset: number): Position => ({ offset, capacity: undefined, after: undefined });
  switch (placement.rule) {
    case "append":
      // The bytes of a cut request may have been committed since the client asked.
      if (placement.offset !== block.size && placement.offset !== reportedSize) {
        throw wrongOffset(placement.offset, `${block.size}`);
      }
      return at(block.size);
    case "overwrite": {
      const offset = placement.offset === "end" ? block.size : placement.offset;
      const max = block.size + placement.maxGap;
      if (offset > max) throw wrongOffset(offset, `at most ${max}`);
      return at(offset);
    }
    case "replace":
      return at(0);
    case "start-chain":
      return { ...at(0), capacity: placement.capacity };
    case "extend-chain": {
      const after = recentLink(chain(), placement.link);
      if (placement.offset !== after.end) throw wrongOffset(placement.offset, `${after.end}`);
      return { offset: after.end, capacity: block.capacity ?? 0, after };
    }
  }
}

/**
 * Decides what a chain's chunk does now that its digest is known. Bytes that the chain already
 * has in that place are a repeat: they get the same link, and later chunks stay.
 */
export function repeatedLink(
  { after, capacity }: Position,
  digest: string,
  block: BlockRow,
  chain: Chain,
): Link | undefined {
  if (after && chain.at(after.index)?.token !== after.token) throw staleLink();
  const existing = chain.at(after ? after.index + 1 : 0);
  return existing?.digest === digest && capacity === block.capacity ? existing : undefined;
}

/** A request, by its lease and by when it reached the Worker. */
interface Writer {
  id: number;
  startedAt: number;
}

/** Whether a newer request has written to the block, or taken it over. */
export function isOvertaken(block: BlockRow, { id, startedAt }: Writer): boolean {
  return id < block.lease || startedAt < block.leaseStartedAt;
}

/** Refuses the late bytes of a request that a newer one has overtaken. */
export function checkLease(placement: Placement, block: BlockRow, writer: Writer): void {
  if (placement.rule !== "replace" && isOvertaken(block, writer)) {
    throw new GatewayError("superseded", "A newer request took over from this one.");
  }
}

/**
 * A link stays good for one more chunk, so that a client can retry. That holds at the chain's
 * end, and also where a client that started over has got to.
 */
function recentLink(chain: Chain, token: string): Link {
  const recent = [chain.newest, chain.newest - 1, chain.lastGiven, chain.lastGiven - 1];
  for (const index of recent) {
    const link = chain.at(index);
    if (link?.token === token) return link;
  }
  throw staleLink();
}

function staleLink(): GatewayError {
  return new GatewayError(
    "stale-link",
    "The chunk does not follow one of the last two that were stored.",
  );
}

function wrongOffset(offset: number, expected: string): GatewayError {
  return new GatewayError("wrong-offset", `The offset is ${offset}, but must be ${expected}.`);
}
