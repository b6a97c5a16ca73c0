// The Worker of a simulation: the gateway, with the hooks of the history's application.

import { createGateway } from "../../../src/library.ts";

export { Publisher, UploadSession } from "../../../src/index.ts";

export default createGateway(hooks);
