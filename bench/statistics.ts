export function percentile(values: number[], share: number): number {
  const value = values.toSorted((a, b) => a - b)[Math.floor(values.length * share)];
  if (value === undefined) throw new Error("Nothing was measured.");
  return value;
}

export function median(values: number[]): number {
  return percentile(values, 0.5);
}

/** Gives every side one turn a round. Each round starts one side later, so that none always follows the same other. */
export async function alternate<Side>(rounds: number, sides: Side[], turn: (side: Side) => Promise<void>) {
  for (let round = 0; round < rounds; round++) {
    const first = round % sides.length;
    for (const side of [...sides.slice(first), ...sides.slice(0, first)]) await turn(side);
  }
}
