// A reply whose work may take longer than a client waits in silence.

import { raceTimeout } from "../../common/timeout.ts";
import { SECOND_MS } from "../../common/units.ts";
import { toGatewayError } from "../../storage/classify.ts";
import { errorXml } from "./errors.ts";
import type { SignedCall } from "./request.ts";
import { DECLARATION, type Xml, xmlReply } from "./xml.ts";

/** Well below the 60 seconds after which clients give up on a silent connection. */
const HEARTBEAT_MS = 10 * SECOND_MS;

/** `headersOf` is asked only if the result comes before the reply has to begin. */
export async function replyWhenDone(
  call: SignedCall,
  result: Promise<Xml>,
  headersOf?: () => Promise<Record<string, string>>,
): Promise<Response> {
  const xml = await raceTimeout(result, HEARTBEAT_MS);
  if (!xml) return xmlReply(slowReply(call, result));
  return xmlReply(xml, 200, await headersOf?.());
}

/** As S3 does: status 200 at once, spaces while the work goes on, and then the outcome. */
function slowReply(call: SignedCall, result: Promise<Xml>): ReadableStream {
  const outcome = result.catch((thrown) => {
    const error = toGatewayError(thrown, call.requestId);
    // AWS clients look for an error inside a 200. Others might take it for success.
    if (!call.verifyChunk) throw error;
    return errorXml(error, call);
  });
  const encoder = new TextEncoder();
  return new ReadableStream({
    start: (controller) => controller.enqueue(encoder.encode(DECLARATION)),
    async pull(controller): Promise<void> {
      const xml = await raceTimeout(outcome, HEARTBEAT_MS);
      controller.enqueue(encoder.encode(xml?.markup ?? " "));
      if (xml) controller.close();
    },
  });
}
