export * from './data.js';
export * from './loop.js';
export * from './sweep.js';
export * from './target.js';
export * from './workloads.js';
