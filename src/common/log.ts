type Event =
  "started" | "finished" | "drafted" | "aborted" | "expired" | "lost" | "rejected" | "undelivered";
type Fields = Record<string, string | number | undefined>;

/** Writes one JSON line. Pass no URL or header: they hold credentials. */
export function logEvent(event: Event, fields: Fields): void {
  console.log(JSON.stringify({ event, ...fields }));
}

export function logError(error: unknown, fields: Fields): void {
  const detail = error instanceof Error ? (error.stack ?? error.message) : String(error);
  console.error(JSON.stringify({ event: "fault", ...fields, error: detail }));
}
