// `#wire/platform` in a browser. ../node/index.ts gives the same names.
export * from './bytes.js';
export * from './crypto.js';
