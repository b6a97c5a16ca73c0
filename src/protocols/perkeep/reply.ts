/** Perkeep's client compares the type letter for letter, so it gets no charset. */
export function jsonReply(body: object, contentType = "text/javascript"): Response {
  return Response.json(body, {
    headers: { "Content-Type": contentType, "X-Content-Type-Options": "nosniff" },
  });
}
