export { createLogger, droppedLogLines } from './logger.js';
export { ConnectionRoom, type FileNeeds } from './open-files.js';
