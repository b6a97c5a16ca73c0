CREATE TABLE attachments (
  id INTEGER PRIMARY KEY,
  -- onUploadFinish can run twice for one upload, and this keeps it to one row.
  upload_id TEXT NOT NULL UNIQUE,
  user TEXT NOT NULL,
  key TEXT NOT NULL,
  name TEXT NOT NULL,
  type TEXT NOT NULL,
  size INTEGER NOT NULL,
  caption TEXT NOT NULL
);
CREATE INDEX attachments_by_user ON attachments (user);
