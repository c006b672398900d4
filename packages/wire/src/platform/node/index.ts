// `#wire/platform` in Node. ../browser/index.ts gives the same names.
export * from './bytes.js';
export * from './crypto.js';
