// What all parts of one run share.
import {
  type Cluster,
  clusterOf,
  DEFAULT_SETTINGS,
  type Member,
  packGenesis,
  type Settings,
  type Signer,
  withSettings,
} from '@strongkv/wire';
import type { SeededRandom } from '../seeded-random.js';
import type { Backup } from './environment/backup.js';
import { EventQueue } from './environment/event-queue.js';
import { standInSigner } from './environment/fake-signatures.js';
import { SimulatedNetwork } from './environment/network.js';
import { DELTA_MS, type EpochMembers, range, replicaCountOf, type Scenario } from './scenarios/scenario.js';

/** The wall clock at the start of every run. */
export const EPOCH_MS = Date.UTC(2030, 0, 1);

/** What happens only in some runs. */
const COUNTED = [
  'falseLogs',
  'secondHeaders',
  'censoringBlocks',
  'floodRequests',
  'floodRefusals',
  'userAnswers',
  'revocations',
  'replayedBlocks',
  'lastingDelays',
  'deltaChanges',
  'demotions',
  'restores',
  'stoppedReplicas',
  'probes',
  'falseClocks',
  'outages',
  'upgrades',
] as const;

export interface World {
  readonly scenario: Scenario;
  /** In the first epoch. */
  readonly cluster: Cluster;
  /** As the scenario plans them, without their certificates. */
  readonly epochs: readonly Cluster[];
  /** By replica number. */
  readonly signers: readonly Signer[];
  readonly timeline: EventQueue;
  readonly network: SimulatedNetwork;
  readonly random: SeededRandom;
  /** The wall clock when the timeline starts. */
  readonly startMs: number;
  /** What the first members of a restored cluster start from. */
  readonly backup: Backup | undefined;
  readonly counts: Record<(typeof COUNTED)[number], number>;
  /** Present when somebody reads along. */
  readonly trace: ((line: string) => void) | undefined;
}

export const CLIENT = standInSigner(0xff);
/** The key that must still be served during a flood. */
export const BYSTANDER = standInSigner(0xe2);

export function createWorld(
  scenario: Scenario,
  random: SeededRandom,
  trace: World['trace'],
  { startMs = EPOCH_MS, backup }: Partial<Pick<World, 'startMs' | 'backup'>> = {},
): World {
  const signers = range(replicaCountOf(scenario)).map((replicaNumber) => standInSigner(replicaNumber + 1));
  const replicaAt = (replicaNumber: number): Member => {
    return {
      id: `replica-${replicaNumber}`,
      publicKey: (signers[replicaNumber] as Signer).publicKey,
      address: `replica-${replicaNumber}:1`,
    };
  };
  const settingsFor = ({
    members,
    observers,
    faults,
    earlyStop,
    deltaMs = DELTA_MS,
    featureVersion,
  }: EpochMembers): Settings => ({
    ...DEFAULT_SETTINGS,
    featureVersion: featureVersion ?? scenario.featureVersion ?? DEFAULT_SETTINGS.featureVersion,
    checkpointBytes: scenario.checkpointBytes ?? DEFAULT_SETTINGS.checkpointBytes,
    ...{ members: members.map(replicaAt), observers: observers.map(replicaAt), faults, earlyStop, deltaMs },
  });
  const settings = settingsFor({ ...scenario, members: range(scenario.replicas), observers: [] });
  const genesis = { nonce: new Uint8Array(16), settings, admins: [CLIENT.publicKey], backupHash: backup?.hash };
  const cluster = clusterOf(packGenesis(genesis, startMs));
  const epochs = [cluster];
  for (const members of scenario.changes) {
    epochs.push({ ...withSettings(epochs.at(-1) ?? cluster, settingsFor(members), undefined), epoch: epochs.length });
  }
  const timeline = new EventQueue();
  return {
    ...{ scenario, cluster, epochs, signers, timeline, random, startMs, backup },
    counts: Object.fromEntries(COUNTED.map((name) => [name, 0])) as World['counts'],
    network: new SimulatedNetwork(timeline, random.fork(), scenario),
    trace: trace && ((line) => trace(`${String(timeline.nowMs).padStart(6)} ${line}`)),
  };
}

export function clusterIn({ epochs, cluster }: World, { epoch }: { readonly epoch: number }): Cluster {
  return epochs[epoch] ?? cluster;
}

/** The replica numbers of the liars that are members in an epoch. */
export function liarsIn(world: World, at: { readonly epoch: number }): number[] {
  return clusterIn(world, at).memberNumbers.filter((replicaNumber) => world.scenario.liars.includes(replicaNumber));
}

export type ViolationKind =
  | 'two certificates in one instance'
  | 'committed block overturned'
  | 'fork'
  | 'wrong state'
  | 'honest replica contradicted itself'
  | 'honest replica blamed'
  | 'replica stopped'
  | 'not linearizable'
  | 'valid key refused'
  | 'lease cut short'
  | 'no progress';

/** Ends a run at once. */
export class Violation extends Error {
  constructor(
    readonly kind: ViolationKind,
    detail: string,
  ) {
    super(detail);
  }
}
