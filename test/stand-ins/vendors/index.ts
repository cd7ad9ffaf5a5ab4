// Descriptions for `startStandIn`. A vendor that has several hosts is served from one, each path as on its own host.
export { atlassian } from "./atlassian.ts";
export { github } from "./github.ts";
export { gitlab } from "./gitlab.ts";
export { google } from "./google.ts";
export { hubspot } from "./hubspot.ts";
export { linear } from "./linear.ts";
export { microsoft } from "./microsoft.ts";
export { notion } from "./notion.ts";
export { pipedrive } from "./pipedrive.ts";
export { zendesk } from "./zendesk.ts";
export { zoho } from "./zoho.ts";
