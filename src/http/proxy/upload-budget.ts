// A body is held whole, so that it can be sent again after a refresh. This bounds what all requests hold together.

const MIB = 1024 * 1024;
const BUDGET_BYTES = 40 * MIB;
/** The last part of the budget is for bodies of an ordinary size, so that uploads cannot crowd them out. */
const RESERVED_BYTES = 8 * MIB;
const ORDINARY_BYTES = 64 * 1024;

/** One request's share of the budget. */
export interface Share {
  /** Grows the share to `bytes`, if there is room. Never waits. */
  fits(bytes: number): boolean;
  release(): void;
}

/** Gives a function that opens an empty share. */
export function uploadBudget(): () => Share {
  let total = 0;
  return () => {
    let own = 0;
    return {
      fits(bytes) {
        if (bytes <= own) return true;
        const limit = bytes > ORDINARY_BYTES ? BUDGET_BYTES - RESERVED_BYTES : BUDGET_BYTES;
        if (total - own + bytes > limit) return false;
        total += bytes - own;
        own = bytes;
        return true;
      },
      release() {
        total -= own;
        own = 0;
      },
    };
  };
}
