import { invalid } from '../../errors.js';
import type * as node from '../node/files.js';

export const readSmallFile: typeof node.readSmallFile = async (_path, source) => {
  throw invalid(`${source} cannot be read in a browser: fetch it yourself, and give its JSON, as text or parsed`);
};

export const findDefaultFile: typeof node.findDefaultFile = () => undefined;
