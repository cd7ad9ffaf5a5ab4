export function percentile(values: number[], share: number): number {
  const value = values.toSorted((a, b) => a - b)[Math.floor(values.length * share)];
  if (value === undefined) throw new Error("Nothing was measured.");
  return value;
}

export function median(values: number[]): number {
  return percentile(values, 0.5);
}

/** The median of each round's ratio. A machine's speed drifts, and less so between the turns of one round. */
export function pairedRatio(over: number[], under: number[]): number {
  return median(over.map((value, round) => value / (under[round] ?? Number.NaN)));
}

/** Gives every side one turn a round, in a random order, so that none always follows the same other. */
export async function alternate<Side>(rounds: number, sides: Side[], turn: (side: Side) => Promise<void>) {
  for (let round = 0; round < rounds; round++) {
    const drawn = sides.map((side) => ({ side, lot: Math.random() })).sort((a, b) => a.lot - b.lot);
    for (const { side } of drawn) await turn(side);
  }
}
