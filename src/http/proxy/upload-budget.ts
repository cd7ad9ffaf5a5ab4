// A body is held whole, so that it can be sent again after a refresh. This bounds what all requests hold together.

const MIB = 1024 * 1024;
const BUDGET_BYTES = 40 * MIB;
/** The last part of the budget is for bodies of an ordinary size, so that uploads cannot crowd them out. */
const RESERVED_BYTES = 8 * MIB;
const ORDINARY_BYTES = 64 * 1024;
/** How much one tenant may take of what the others have left. */
const TENANT_PART = 3 / 4;

/** One request's share of the budget. */
export interface Share {
  /** Grows the share to `bytes`, if there is room. Never waits. */
  fits(tenantId: string, bytes: number): boolean;
  release(): void;
}

/** Gives a function that opens an empty share. */
export function uploadBudget(): () => Share {
  const held = new Map<Share, { tenantId: string; bytes: number }>();
  return () => {
    const share: Share = {
      fits(tenantId, bytes) {
        if (bytes <= (held.get(share)?.bytes ?? 0)) return true;
        let left = bytes > ORDINARY_BYTES ? BUDGET_BYTES - RESERVED_BYTES : BUDGET_BYTES;
        let wanted = bytes;
        for (const [other, holding] of held) {
          if (holding.tenantId !== tenantId) left -= holding.bytes;
          else if (other !== share) wanted += holding.bytes;
        }
        if (wanted > left * TENANT_PART) return false;
        held.set(share, { tenantId, bytes });
        return true;
      },
      release: () => void held.delete(share),
    };
    return share;
  };
}
