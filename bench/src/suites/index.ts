import type { Suite } from '../context.js';
import { crowd } from './crowd.js';
import { deletes } from './deletes.js';
import { floods } from './floods.js';
import { floor } from './floor.js';
import { gatewayReads } from './gateway-reads.js';
import { idle } from './idle.js';
import { keys } from './keys.js';
import { main } from './main.js';
import { overload } from './overload.js';
import { VARIANTS } from './variants.js';

export const SUITES: readonly Suite[] = [
  main,
  ...VARIANTS,
  gatewayReads,
  keys,
  overload,
  floods,
  deletes,
  crowd,
  idle,
  floor,
];
