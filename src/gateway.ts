import { createRouter, type FetchHandler } from "./http/router.ts";
import { page } from "./page/index.ts";
import { perkeep } from "./protocols/perkeep/index.ts";
import { s3 } from "./protocols/s3/index.ts";
import { tus } from "./protocols/tus/index.ts";
import { ucloud } from "./protocols/ucloud/index.ts";
import { wcs } from "./protocols/wcs/index.ts";

/** In the order that they are asked. `obs` takes every path, so it comes last. */
const PROTOCOLS = { wcs, ucloud, perkeep, tus, page, obs: s3 };

export type ProtocolName = keyof typeof PROTOCOLS;

export interface GatewayOptions {
  /** All of them by default. */
  protocols?: ProtocolName[];
  /** Such as `/files`. Requests outside it get a 404. */
  basePath?: string;
}

/**
 * Makes a handler to export, or to call from a Worker's own `fetch`.
 *
 * @example
 * const uploads = createGateway({ protocols: ["tus"], basePath: "/files" });
 * export default { fetch: (request, env, ctx) => uploads.fetch(request, env, ctx) };
 */
export function createGateway(options: GatewayOptions = {}): { fetch: FetchHandler } {
  const all = Object.keys(PROTOCOLS) as ProtocolName[];
  const { protocols = all, basePath = "" } = options;
  const unknown = protocols.find((name) => !all.includes(name));
  if (unknown) throw new RangeError(`"${unknown}" is not one of ${all.join(", ")}.`);
  const chosen = all.filter((name) => protocols.includes(name)).map((name) => PROTOCOLS[name]);
  const segments = basePath.split("/").filter(Boolean);
  return { fetch: createRouter(chosen, segments.map((segment) => `/${segment}`).join("")) };
}
