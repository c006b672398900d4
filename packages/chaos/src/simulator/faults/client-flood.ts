// One key that is no admin keeps the replicas full of costly requests. Another key and the admin must still be served.
import {
  type Command,
  EMPTY,
  type Outcome,
  type Role,
  type SignedRequest,
  senderOf,
  signRequest,
} from '@strongkv/wire';
import { comparison, get, put, txn } from '../../commands.js';
import { boundUnderAttackMs, boundUnderFloodMs } from '../checkers/progress-bounds.js';
import type { SimulatedClient } from '../environment/client.js';
import type { SimulatedCluster } from '../environment/cluster.js';
import { standInSigner } from '../environment/fake-signatures.js';
import { COSTLY_OPERATIONS, DELTA_MS, type Flood, type FloodKind, range } from '../scenarios/scenario.js';
import { BYSTANDER, CLIENT, Violation, type World } from '../world.js';

const FLOODER = standInSigner(0xe1);

/** Work is counted by the bytes read, so 128 looks at one such value use up a block, at little cost to the simulator. */
const LARGE_VALUE = 'v'.repeat(256 * 1024);
const LOOKS = range(COSTLY_OPERATIONS).map(() => comparison('large', { field: 'VERSION', relation: 'GREATER' }));
/** Only scans take virtual time. */
const SCANS = 12;
const SLOW_READ = txn(
  range(SCANS).map(() => comparison(['none/', 'none0'], { field: 'VERSION' })),
  [],
);
/** More than one session's share of the mempool. */
const FIRST_BURST = 32;
const FLOODERS_LEASE = 1001n;
const BYSTANDERS_LEASE = 1002n;
const PATIENT_MS = 240_000;

const COSTLY_READ = [SLOW_READ, txn(LOOKS, [])];
const RENEWAL: Command = { type: 'renewLease', id: FLOODERS_LEASE };
const BOGUS_GRANT: Command = { type: 'grant', publicKey: FLOODER.publicKey, role: 'ADMIN', prefix: EMPTY };

/** Renewals and grants come alone, and at the head of costly requests, to see if either gets ahead of its turn. */
const REQUESTS: Record<FloodKind, readonly (readonly Command[])[]> = {
  'ordered reads': [COSTLY_READ],
  'unordered reads': [COSTLY_READ],
  writes: [[put('flood', 'write'), ...COSTLY_READ]],
  renewals: [[RENEWAL, ...COSTLY_READ], range(16).map(() => RENEWAL)],
  grants: [[BOGUS_GRANT, ...COSTLY_READ], range(16).map(() => BOGUS_GRANT)],
};

export class SimulatedFlood {
  isOver = false;
  private readonly admin: SimulatedClient;
  private readonly bystander: SimulatedClient;
  private readonly flooders: SimulatedClient[];
  private sequence = 0;

  constructor(
    private readonly world: World,
    private readonly cluster: SimulatedCluster,
    private readonly flood: Flood,
  ) {
    this.admin = cluster.addClient(CLIENT);
    this.bystander = cluster.addClient(BYSTANDER);
    this.flooders = range(2).map(() => cluster.addClient(FLOODER));
    for (const flooder of this.flooders) {
      flooder.onSentBy = (_, message) => {
        if (message.type === 'refusal' && message.reason === 'BUSY') world.counts.floodRefusals++;
      };
    }
  }

  start(): void {
    const { admin, bystander, flood } = this;
    const grant = (publicKey: Uint8Array, role: Role): Command => ({ type: 'grant', publicKey, role, prefix: EMPTY });
    const lease = (id: bigint): Command => ({ type: 'grantLease', id, ttlMs: 3_600_000 });
    const setUp = [
      grant(FLOODER.publicKey, flood.kind.endsWith('reads') ? 'READ' : 'WRITE'),
      grant(BYSTANDER.publicKey, 'WRITE'),
      put('large', LARGE_VALUE),
    ];
    const served = [put('bystander', 'write'), get('bystander'), { type: 'renewLease', id: BYSTANDERS_LEASE } as const];
    const revoke = (): void =>
      this.demand(admin, [{ type: 'revoke', publicKey: FLOODER.publicKey }], () => (this.isOver = true));
    const attack = (): void => {
      this.send(FIRST_BURST, this.cluster.counts.views);
      this.world.timeline.after(flood.headStartMs, () => this.demand(bystander, served, revoke));
    };
    callAll(admin, setUp, () => {
      callAll(bystander, [lease(BYSTANDERS_LEASE)], () => {
        callAll(this.flooders[0] as SimulatedClient, [lease(FLOODERS_LEASE)], attack);
      });
    });
  }

  private get isCalm(): boolean {
    const { liars, events } = this.world.scenario;
    return liars.length === 0 && events.length === 0;
  }

  /** All at once, and each within the bound. */
  private demand(caller: SimulatedClient, commands: readonly Command[], then: () => void): void {
    const { cluster, scenario, timeline } = this.world;
    const executionMs = SCANS * scenario.syncMs;
    const boundMs = this.isCalm
      ? boundUnderFloodMs(cluster, executionMs)
      : boundUnderAttackMs(cluster, { view: this.cluster.counts.views, heavyKeys: 1, executionMs });
    const open = new Set(commands);
    timeline.after(boundMs, () => {
      const [late] = open;
      const during = `while another key sent ${this.flood.kind}`;
      if (late) throw new Violation('no progress', `a ${late.type} waited ${boundMs / DELTA_MS}Δ ${during}`);
    });
    callAll(caller, commands, then, (command, { result }, tries) => {
      if (result.type === 'failure' && tries === 1)
        throw new Violation('valid key refused', `a ${command.type} during a flood: ${result.message}`);
      open.delete(command);
    });
  }

  /** Faster than they can be served, and whatever the replicas say. */
  private send(count: number, firstView: number): void {
    const { world, cluster, flood } = this;
    if (this.isOver) return;
    if (this.isCalm && cluster.counts.views > firstView) {
      throw new Violation('no progress', `a flood of ${flood.kind} cost a good sender its view`);
    }
    const [node] = cluster.honest.flatMap(({ process }) => process?.node ?? []);
    const sender = senderOf(world.cluster, node?.instance.view ?? 0);
    const skipped = flood.skipsSender && world.scenario.replicas > 1 ? sender : undefined;
    const ordered = flood.kind !== 'unordered reads';
    for (const flooder of this.flooders) {
      for (const commands of range(count).flatMap(() => REQUESTS[flood.kind])) {
        const request = this.sign(flooder, commands, (node?.blockTimeMs ?? 0) + PATIENT_MS);
        for (const [replicaNumber, send] of flooder.links)
          if (replicaNumber !== skipped) send({ type: 'submit', request, ordered });
        world.counts.floodRequests++;
      }
    }
    world.timeline.after(2 * DELTA_MS, () => this.send(1, firstView));
  }

  private sign({ session }: SimulatedClient, commands: readonly Command[], expiresAtMs: number): SignedRequest {
    const sequence = ++this.sequence;
    const head = { clusterId: this.world.cluster.id, clientKey: FLOODER.publicKey, session };
    return signRequest({ ...head, sequence, releaseBelow: 0, expiresAtMs, commands }, FLOODER).signed;
  }
}

function callAll(
  caller: SimulatedClient,
  commands: readonly Command[],
  then: () => void,
  onAnswer?: (command: Command, outcome: Outcome, tries: number) => void,
): void {
  let open = commands.length;
  for (const command of commands) {
    caller.callUntilAnswered(command, PATIENT_MS, (outcome, tries) => {
      onAnswer?.(command, outcome, tries);
      if (--open === 0) then();
    });
  }
}
