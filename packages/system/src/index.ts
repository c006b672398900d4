export { createLogger, droppedLogLines } from './logger.js';
export { openFileLimit, RAISE_OPEN_FILE_LIMIT } from './open-files.js';
