import * as imported from "@slack/bolt";

/** Bolt's classes. In the first releases of Bolt 4, Node finds them only on the default export. */
export const bolt: typeof imported = "App" in imported ? imported : Reflect.get(imported, "default");
