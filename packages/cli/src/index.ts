// Beside `main`, what the tools in bench/ share with the command.

export { BIN } from './installation.js';
export { duration, examples, wholeNumber } from './options/parsers.js';
export { byteSize, print, printLines, remark, rounded, table } from './output/print.js';
export { reportFailure, UsageError } from './process/failure.js';
export { exitWith, STOP_SIGNALS } from './process/signals.js';
export { main } from './program.js';
