export { oauth2 } from "./oauth2.ts";
export { salesforce } from "./salesforce.ts";
