// The people in every database. All of it follows from a number, so any answer can be checked.
export interface Person {
  tenantId: string;
  userId: string;
  accessToken: string;
  refreshToken: string;
}

export const WORKSPACES = 100;

/** The tokens are as long as Salesforce's. */
export function person(index: number): Person {
  const userId = `U${String(index).padStart(10, "0")}`;
  return {
    tenantId: `T${String(index % WORKSPACES).padStart(10, "0")}`,
    userId,
    accessToken: `access.${userId}.`.padEnd(112, "x"),
    refreshToken: `refresh.${userId}.`.padEnd(87, "x"),
  };
}

export function anyone(size: number): Person {
  return person(Math.floor(Math.random() * size));
}
