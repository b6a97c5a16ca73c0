import { once } from "node:events";

/** Talks to the Worker's isolate through workerd's inspector. */
export async function openInspector(miniflare) {
  const { host } = await miniflare.getInspectorURL();
  const targets = await (await fetch(`http://${host}/json`)).json();
  const socket = new WebSocket(
    targets.find(({ id }) => id.startsWith("core:user")).webSocketDebuggerUrl,
  );
  await once(socket, "open");
  let count = 0;
  function call(method, params) {
    const id = ++count;
    socket.send(JSON.stringify({ id, method, params }));
    return new Promise((resolve) => {
      socket.addEventListener("message", ({ data }) => {
        const message = JSON.parse(data);
        if (message.id === id) resolve(message.result ?? message.error);
      });
    });
  }
  return { call, close: () => socket.close() };
}
