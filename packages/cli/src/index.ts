// Beside `main`, what the tools in bench/ share with the command.
export { duration, examples, wholeNumber } from './arguments.js';
export { exitWith } from './exit.js';
export { reportFailure, UsageError } from './failure.js';
export { BIN } from './installation.js';
export { main } from './main.js';
export { byteSize, print, printLines, remark, rounded, table } from './output.js';
export { STOP_SIGNALS } from './signals.js';
