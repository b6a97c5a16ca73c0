// workerd logs every body that a test cuts and every object that it crashes. The Vitest plugin
// writes those logs straight to this process's output, and its own switch (`verbose`) would hide
// unexpected exceptions too. So only these exact messages are dropped, on their way out.

const EXPECTED = new Set([
  // A body is cut or abandoned.
  "disconnected: fixed-length pipe ended prematurely",
  "disconnected: pump canceled",
  "disconnected: reader canceled",
  "failed: jsg.Error: Network connection lost.",
  "Error: Network connection lost.",
  "TypeError: Can't read from request stream because client disconnected.",
  // An object is crashed, or all are restarted.
  "Error: Application called abort() to reset Durable Object.",
  "failed: broken.outputGateBroken; jsg.Error: Application called abort() to reset Durable Object.",
  "failed: jsg.Error: Application called abortAllDurableObjects().",
  "failed: remote.jsg.Error: Application called abortAllDurableObjects().",
]);

/** One whole log entry: where it arose, the message, and any native or JavaScript stack. */
const ENTRY =
  /^(?:uncaught exception; )?(?:exception = \S+:\d+: |source = Uncaught \(in promise\); stack = )(.*)(?:\n(?:stack:| {4}at ).*)*\n$/;

/** Tests send these headers as raw UTF-8 on purpose. */
const RAW_HEADER =
  /^A header value for "(x-obs-meta-name|content-disposition)" contains non-ASCII/i;

const isExpected = (text) => EXPECTED.has(ENTRY.exec(text)?.[1]) || RAW_HEADER.test(text);

export function setup() {
  for (const stream of [process.stdout, process.stderr]) {
    const write = stream.write.bind(stream);
    stream.write = (text, ...rest) => isExpected(String(text)) || write(text, ...rest);
  }
}
