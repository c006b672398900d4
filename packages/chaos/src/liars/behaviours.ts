import { lieToClients } from './against-clients.js';
import { censor, equivocate, forgeLog, lateRelay, replay, silent } from './against-peers.js';
import { badSnapshot } from './against-recovery.js';
import type { Behaviour } from './liar.js';
import { flood, garbage } from './noise.js';

export const BEHAVIOURS = {
  equivocate,
  silent,
  censor,
  'lie-to-clients': lieToClients,
  'late-relay': lateRelay,
  replay,
  garbage,
  flood,
  'forge-log': forgeLog,
  'bad-snapshot': badSnapshot,
} as const satisfies Record<string, Behaviour>;

export type BehaviourName = keyof typeof BEHAVIOURS;
