import { badCtx } from "./errors.ts";

/** A ctx names a block, and the engine's link to one of its chunks. */
export interface Ctx {
  block: number;
  link: string;
  /** Which of the batch's uploads has the block. See `batch.ts`. */
  slot?: string;
}

export function formatCtx({ block, link, slot }: Ctx): string {
  return [block, link, ...(slot ? [slot] : [])].join("_");
}

export function parseCtx(text: string | undefined): Ctx {
  const pattern = /^(\d{1,5})_([a-z\d-]{1,64})(?:_([a-f\d]{8}))?$/;
  const [, block, link, slot] = pattern.exec(text?.trim() ?? "") ?? [];
  if (!link) throw badCtx();
  return { block: Number(block), link, slot };
}
