// A Durable Object runs the Worker's own script, so a gateway that is created at the top level of
// a module is created there too. That is how an alarm finds `onUploadFinish` with no request.

import type { GatewayConfig } from "../../config/hooks.ts";

const gateways = new Map<string, GatewayConfig>();

export function registerGateway(gateway: GatewayConfig): void {
  if (gateway.onUploadFinish) gateways.set(gateway.name, gateway);
}

export function hasFinishHook(name: string): boolean {
  return gateways.has(name);
}

/** A deploy may have changed a gateway's name. If only one has a hook, that is the one. */
export function findGateway(name: string): GatewayConfig | undefined {
  const all = [...gateways.values()];
  return gateways.get(name) ?? (all.length === 1 ? all[0] : undefined);
}
