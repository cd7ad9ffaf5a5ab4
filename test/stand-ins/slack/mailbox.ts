/** What has not come after this long is not coming, however loaded the machine is. */
export const NEVER_MS = 30_000;

export interface WaitOptions<T> {
  /** In real time. */
  timeoutMs?: number;
  /** Takes only an item that matches, and leaves the others unread. */
  where?: (item: T) => boolean;
}

/** Unread items, each handed to one reader, in order of arrival. */
export class Mailbox<T> {
  readonly #unread: T[] = [];
  readonly #readers = new Set<{ where: (item: T) => boolean; take: (item: T) => void }>();
  readonly #explainTimeout: () => string;
  readonly #capacity: number;

  constructor(explainTimeout: () => string, capacity: number) {
    this.#explainTimeout = explainTimeout;
    this.#capacity = capacity;
  }

  get unread(): readonly T[] {
    return this.#unread;
  }

  put(item: T): void {
    for (const reader of this.#readers) {
      if (!reader.where(item)) continue;
      this.#readers.delete(reader);
      reader.take(item);
      return;
    }
    if (this.#unread.push(item) > this.#capacity) this.#unread.shift();
  }

  next({ timeoutMs = NEVER_MS, where = () => true }: WaitOptions<T> = {}): Promise<T> {
    const index = this.#unread.findIndex(where);
    if (index >= 0) return Promise.resolve(this.#unread.splice(index, 1)[0] as T);
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => {
        this.#readers.delete(reader);
        reject(new Error(this.#explainTimeout()));
      }, timeoutMs);
      const take = (item: T) => {
        clearTimeout(timer);
        resolve(item);
      };
      const reader = { where, take };
      this.#readers.add(reader);
    });
  }
}
