// The types that users see. They import no other package, so that they compile without the types of any.
export type * from './access.js';
export type * from './calls.js';
export type * from './client.js';
export type * from './kv.js';
export type * from './leases.js';
export type * from './locks.js';
export type * from './membership.js';
export type * from './status.js';
export type * from './watches.js';
