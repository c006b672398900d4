// Breaks of the rules by which block time neither cuts a lease short nor keeps it alive for ever.
import { DELTA_MS } from '../simulator/scenarios/scenario.js';
import { consensus, type Mutant } from './mutant.js';
import { lyingSenders, oneLiar, spelledOut } from './scenarios.js';

const AHEAD = { flaw: 0.3, flaws: ['aheadOfTime'] } as const;
const HOLDS_TIME = { tactic: 'held time', paceMs: 3 * DELTA_MS, starved: [] } as const;

export const TIME_MUTANTS: readonly Mutant[] = [
  ...[1, 2].map((featureVersion) => ({
    name: `block time that is not checked, at feature version ${featureVersion}`,
    edits: consensus('block-validator', 'clock.checkTime(block.header, parent, now, heardAt)', 'undefined'),
    where: oneLiar(AHEAD, { featureVersion }),
  })),
  {
    name: 'a clock that moves all the way up to a block',
    edits: consensus('block-time/cluster-clock', 'this.last.timeMs - MAX_LEAD_MS', 'this.last.timeMs'),
    where: oneLiar({ move: 1 }, { callsPerClient: 12 }),
  },
  {
    name: 'a clock that an old block does not set back',
    edits: consensus(
      'block-time/cluster-clock',
      'const ceilingMs = block.timeMs',
      'const ceilingMs = 1e9 + block.timeMs',
    ),
    where: oneLiar({ flaw: 0.8, flaws: ['behindTime'] }, { clients: 1, callsPerClient: 12, stormMs: 5000 }),
  },
  {
    name: 'a clock that follows the fastest report',
    edits: consensus('block-time/clock-readings', 'this.cluster.quorums.full - 1', '0'),
    where: lyingSenders(1, { propose: 0 }, { callsPerClient: 12, stormMs: 5000 }),
  },
  {
    name: 'a clock that runs on in an outage',
    edits: consensus(
      'block-time/cluster-clock',
      'this.runsUntilMs = heardAtMs + silenceMs',
      'this.runsUntilMs = Infinity',
    ),
    where: spelledOut({ leaseTrial: { outage: { kind: 'pause', forMs: 20_000 } } }),
  },
  {
    name: 'no complaint of a sender that holds time back',
    edits: consensus('block-time/cluster-clock', 'return this.loss.ms >', 'return false && this.loss.ms >'),
    where: lyingSenders(1, {}, { censorship: HOLDS_TIME, leaseTrial: {} }),
    caughtAs: ['no progress'],
  },
];
