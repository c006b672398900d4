export type { Supervisor } from './playground.js';
export { type ConsoleOptions, type RunningConsole, startConsole } from './server.js';
export type { Lie, ProcessView } from './shapes.js';
