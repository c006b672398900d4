export { isKnownKey } from './access.js';
export { answerRead, type Execution, executeBlock, recall } from './execute.js';
export { genesisRows } from './genesis.js';
export { type Head, loadHead } from './head.js';
export { minLeaseTtlMs, STATE_LIMITS } from './limits.js';
export type { Response } from './response.js';
