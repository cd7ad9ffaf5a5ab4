/** The part of pino's interface that the vault uses. */
export type Logger = Record<"info" | "warn" | "error", (fields: Record<string, unknown>, message: string) => void>;

/** A logger that adds `fields` to every line. */
export function withFields(log: Logger, fields: Record<string, unknown>): Logger {
  return {
    info: (more, message) => log.info(Object.assign({}, fields, more), message),
    warn: (more, message) => log.warn({ ...fields, ...more }, message),
    error: (more, message) => log.error({ ...fields, ...more }, message),
  };
}
