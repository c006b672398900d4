// Deliberate breaks of the protocol, which the simulator must catch. Each is an edit of compiled modules, made as
// they load, so the product holds no switch that could turn a safeguard off.
import { AGREEMENT_MUTANTS } from './agreement.js';
import { AVAILABILITY_MUTANTS } from './availability.js';
import { BLOCK_MUTANTS } from './blocks.js';
import type { Mutant } from './mutant.js';
import { REPLY_MUTANTS } from './replies.js';
import { TIME_MUTANTS } from './time.js';

export const MUTANTS: readonly Mutant[] = [
  ...AGREEMENT_MUTANTS,
  ...BLOCK_MUTANTS,
  ...TIME_MUTANTS,
  ...REPLY_MUTANTS,
  ...AVAILABILITY_MUTANTS,
];
