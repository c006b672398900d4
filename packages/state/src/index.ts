export { isKnownKey } from './access.js';
export { RevisionCache } from './change-log.js';
export { answerRead, type Execution, executeBlock, recall } from './execute.js';
export { genesisRows } from './genesis.js';
export { type Head, loadHead } from './head.js';
export { minLeaseTtlMs, STATE_LIMITS } from './limits.js';
export type { Response } from './response.js';
export { answerPoll, type Quiet } from './watch.js';
export { regrantedKeys, WatchIndex } from './watch-index.js';
