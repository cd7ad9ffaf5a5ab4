import { installPackages, python } from "../support/python.ts";

/** The folder that holds the packages of this folder's package.json. */
export const nodePackages = (): string => installPackages("interop", import.meta.url);

export default function setup(): void {
  python();
  nodePackages();
}
