// This module lies three levels below the root of strongkv: as source, compiled, and in the bundle.
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';

export const BIN = fileURLToPath(new URL('../../../bin/strongkv.js', import.meta.url));
export const VERSION: string = createRequire(import.meta.url)('../../../package.json').version;
