// `#client/platform` in Node. ../browser/index.ts gives the same names.
export { findDefaultFile, readSmallFile } from './files.js';
export { DIALS_IN_TURN, defer, openSocket, SEES_ONLY_FRAMES, type Socket } from './socket.js';
