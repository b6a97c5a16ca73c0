// The Worker, also exported as `chunkgate/worker`.

import type { Env } from "./config/env.ts";
import { createGateway } from "./gateway.ts";

export { Publisher } from "./engine/publisher/publisher.ts";
export { UploadSession } from "./engine/session/upload-session.ts";

const worker: ExportedHandler<Env> = createGateway();
export default worker;
