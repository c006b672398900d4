// `#client/platform` in a browser. ../node/index.ts gives the same names.
export { findDefaultFile, readSmallFile } from './files.js';
export { DIALS_IN_TURN, defer, openSocket, SEES_ONLY_FRAMES } from './socket.js';
