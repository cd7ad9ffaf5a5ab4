// @ts-ignore: `node16` does not know that require() loads an ES module. The types resolve all the same.
export * from "../dist/chat.js";
