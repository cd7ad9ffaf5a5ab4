/** The part of pino's interface that the vault uses. */
export type Logger = Record<"info" | "warn" | "error", (fields: Record<string, unknown>, message: string) => void>;

const FIELDS = Symbol("fields");
type Bound = Logger & { [FIELDS]?: Record<string, unknown> };

/** What `withFields` has added, such as a request's ID. */
export function fieldsOf(log: Bound): Record<string, unknown> {
  return log[FIELDS] ?? {};
}

/** A logger that adds `fields` to every line. */
export function withFields(log: Bound, fields: Record<string, unknown>): Bound {
  return {
    [FIELDS]: log[FIELDS] ? { ...log[FIELDS], ...fields } : fields,
    info: (more, message) => log.info(Object.assign({}, fields, more), message),
    warn: (more, message) => log.warn({ ...fields, ...more }, message),
    error: (more, message) => log.error({ ...fields, ...more }, message),
  };
}
