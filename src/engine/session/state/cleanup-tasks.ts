/** Something to delete. */
export type CleanupTask = {
  id: number;
  /**
   * - `object`: a key in `STAGING`, unless an extent still points to it.
   * - `prefix`: everything below it in `STAGING`.
   * - `multipart`: a `MultipartRef` as JSON.
   * - `source`: the name of an upload that was joined into this one.
   */
  kind: "object" | "prefix" | "multipart" | "source";
  target: string;
};

/** The table of clean-up still to do. A row is written with the change that calls for it. */
export class CleanupTasks {
  readonly #sql: SqlStorage;

  constructor(sql: SqlStorage) {
    this.#sql = sql;
  }

  create(): void {
    this.#sql.exec(`
      CREATE TABLE IF NOT EXISTS cleanup (
        id INTEGER PRIMARY KEY, kind TEXT, target TEXT, dueAt INTEGER
      )`);
  }

  add(kind: CleanupTask["kind"], target: string, dueAt: number = Date.now()): void {
    this.#sql.exec("INSERT INTO cleanup VALUES (NULL, ?, ?, ?)", kind, target, dueAt);
  }

  due(limit: number): CleanupTask[] {
    const query = "SELECT id, kind, target FROM cleanup WHERE dueAt <= ? LIMIT ?";
    return this.#sql.exec<CleanupTask>(query, Date.now(), limit).toArray();
  }

  done(id: number): void {
    this.#sql.exec("DELETE FROM cleanup WHERE id = ?", id);
  }

  nextDueAt(): number | undefined {
    const query = "SELECT min(dueAt) AS dueAt FROM cleanup";
    return this.#sql.exec<{ dueAt: number | null }>(query).one().dueAt ?? undefined;
  }
}
