// The Worker, also exported as `chunkgate/worker`.

import type { Env } from "./env.ts";
import { createGateway } from "./gateway.ts";

export { Publisher } from "./upload/publish/publisher.ts";
export { UploadSession } from "./upload/session.ts";

const worker: ExportedHandler<Env> = createGateway();
export default worker;
