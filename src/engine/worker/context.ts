import type { BodyShare } from "../../bytes/body-share.ts";
import type { Env } from "../../config/env.ts";
import type { GatewayConfig } from "../../config/hooks.ts";
import type { Settings } from "../../config/settings.ts";

/** What the engine needs in order to call a Durable Object. */
export interface CallContext {
  env: Env;
  requestId: string;
  /** When the request arrived. */
  startedAt: number;
}

/** What the engine needs to know of the request that it works for. */
export interface Context extends CallContext {
  request: Request;
  bodyShare: BodyShare;
  /** Lets work go on after the reply. */
  waitUntil(work: Promise<unknown>): void;
  /** The gateway's absolute URL, without a trailing slash. */
  root: string;
  settings: Settings;
  gateway: GatewayConfig;
}
