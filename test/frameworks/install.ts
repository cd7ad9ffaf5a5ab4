import { installPackages, python } from "../support/python.ts";

/** The folder that holds the packages of this folder's package.json. */
export const frameworks = (): string => installPackages("frameworks", import.meta.url);

export default function setup(): void {
  python();
  frameworks();
}
