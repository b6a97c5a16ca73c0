import { badCtx } from "./errors.ts";

/** A ctx names a block, and the engine's link to one of its chunks. */
export interface Ctx {
  block: number;
  link: string;
}

export function formatCtx({ block, link }: Ctx): string {
  return `${block}_${link}`;
}

export function parseCtx(text: string | undefined): Ctx {
  const [, block, link] = /^(\d{1,5})_([\w-]{1,64})$/.exec(text?.trim() ?? "") ?? [];
  if (!link) throw badCtx();
  return { block: Number(block), link };
}
