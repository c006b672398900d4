export * from './delete-prefix.js';
export * from './loop.js';
export * from './random-data.js';
export * from './target.js';
export * from './workloads.js';
