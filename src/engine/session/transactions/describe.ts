// For protocols in which any chunk may say where the file goes, or what it is.

import { resolveDestination } from "../../rules/details.ts";
import type { ChunkIntent, Destination } from "../../types.ts";
import type { OpenUpload } from "../state/records.ts";

/** The latest word counts. An upload that was opened for one key keeps that key. */
export function describeFile(upload: OpenUpload, { description = {} }: ChunkIntent): void {
  const { spec } = upload;
  const { key, contentType, destination } = description;
  if (contentType) spec.declaredType = contentType;
  if (key && !spec.label) spec.clientKey = key;
  if (destination && !spec.label) spec.destination = resolveDestination(spec.details, destination);
  if (spec.destination) spec.destination = withDeclaredType(upload, spec.destination);
}

export function withDeclaredType({ spec }: OpenUpload, destination: Destination): Destination {
  const contentType = spec.declaredType;
  return contentType ? { ...destination, http: { ...destination.http, contentType } } : destination;
}
