export { describeOperation } from './check/describe.js';
export type { CheckFailure, CheckOptions, CheckResult, Operation } from './check/history.js';
export { checkHistory } from './check/search.js';
export { Random } from './random.js';
export { Workload, type WorkloadOptions } from './workload.js';
