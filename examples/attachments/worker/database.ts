import type { FinishedUpload } from "chunkgate";

const MAX_CAPTION_LENGTH = 200;

interface Attachment {
  id: number;
  key: string;
  name: string;
  type: string;
  size: number;
  caption: string;
}

/** Gives the row's id, which is the same if this upload has been saved before. */
export function saveAttachment(db: D1Database, file: FinishedUpload): Promise<number | null> {
  // The user comes from the token. The caption comes from the browser, and could be anything.
  const { user } = file.metadata;
  const caption = (file.fields.caption ?? "").slice(0, MAX_CAPTION_LENGTH);
  return db
    .prepare(
      `INSERT INTO attachments (upload_id, user, key, name, type, size, caption)
       VALUES (?, ?, ?, ?, ?, ?, ?)
       ON CONFLICT (upload_id) DO UPDATE SET key = excluded.key
       RETURNING id`,
    )
    .bind(file.id, user, file.key, file.name, file.contentType, file.size, caption)
    .first<number>("id");
}

export async function attachmentsOf(db: D1Database, user: string): Promise<Attachment[]> {
  const { results } = await db
    .prepare(
      "SELECT id, key, name, type, size, caption FROM attachments WHERE user = ? ORDER BY id DESC",
    )
    .bind(user)
    .all<Attachment>();
  return results;
}

export async function bytesUsedBy(db: D1Database, user: string): Promise<number> {
  const query = db.prepare("SELECT sum(size) AS bytes FROM attachments WHERE user = ?").bind(user);
  return (await query.first<number>("bytes")) ?? 0;
}
