export type { Lie, ProcessView } from './api-types.js';
export type { Supervisor } from './fault-controls.js';
export { type ConsoleOptions, type RunningConsole, startConsole } from './server.js';
