// Replaces a state that is damaged, unfinished, or too old for any peer's log. It is always built from a snapshot on
// our own shelf, or from nothing; if neither will do, a snapshot is fetched first.
import { genesisRows, type Head } from '#state';
import {
  type Checkpoint,
  type Cluster,
  clusterInEpoch,
  type FetchRequest,
  type Snapshot,
  StrongKvError,
  sameCheckpoint,
} from '#wire';
import type { FetchLinks } from '../fetch-links.js';
import type { Ports } from '../ports.js';
import { installSnapshot } from './install-snapshot.js';
import type { Keeper } from './keeper.js';
import { Transfer } from './transfer.js';

/** In Δ: how long one part may take, and how long a transfer may stand still before it turns to a newer snapshot. */
const PART_PATIENCE = 2;
const STALL_PATIENCE = 30;
/** Damage that comes back so often, with no new block in between, is not mended by another repair. */
const MAX_FRUITLESS_REPAIRS = 3;

export interface RecoveryOwner {
  readonly cluster: Cluster;
  readonly circle: readonly number[];
  readonly head: Head;
  /** The cluster has no other replica. */
  readonly isAlone: boolean;
  /** The checkpoint that the newest commit names. */
  certified(): Checkpoint | undefined;
  /** Nothing may use the state until `onRebuilt`. */
  suspend(): void;
  onRebuilt(): void;
  /** Asks for a call of `advance`. */
  onWork(): void;
  halt(cause: StrongKvError): void;
}

export interface LogProspects {
  /** Up to here, our own log is whole. */
  readonly completeHeight: number;
  /** Peers have pruned what comes next. */
  readonly isCutOff: boolean;
}

export class Recovery {
  /** Since the replica started. */
  readonly counts = { repairs: 0, transfers: 0 };
  private state: 'in use' | 'being reset' | 'empty' | 'being built' = 'in use';
  private transfer: Transfer | undefined;
  private nextLookMs: number | undefined;
  private damage = { height: -1, repairs: 0 };

  constructor(
    private readonly owner: RecoveryOwner,
    private readonly keeper: Keeper,
    private readonly links: FetchLinks,
    private readonly ports: Ports,
  ) {}

  get deadlineMs(): number | undefined {
    return this.transfer && this.nextLookMs;
  }

  /** The log after the snapshot should be fetched now, while our sources still keep it for us. */
  get isBuilding(): boolean {
    return this.state === 'being reset' || this.state === 'being built';
  }

  repair(problem: string): void {
    const { height } = this.owner.head;
    this.damage =
      height > this.damage.height ? { height, repairs: 1 } : { ...this.damage, repairs: this.damage.repairs + 1 };
    if (this.damage.repairs > MAX_FRUITLESS_REPAIRS) return this.owner.halt(fruitlessError(problem));
    this.counts.repairs++;
    this.rebuild();
    this.ports.report({ type: 'damaged', problem });
  }

  rebuild(): void {
    this.state = 'being reset';
    this.keeper.suspend();
    this.owner.suspend();
    this.ports.disk.resetState(() => {
      this.state = 'empty';
      // Only now: after a crash, a wrong snapshot would show once more that the state is damaged.
      this.keeper.discardUnproven(this.owner.certified());
      this.build();
      this.owner.onWork();
    });
  }

  advance({ completeHeight, isCutOff }: LogProspects, nowMs: number): void {
    const { transfer, owner } = this;
    const isOnlyLate = this.state === 'in use';
    if (transfer && isOnlyLate && completeHeight >= transfer.target.height) return this.endTransfer();
    if (!transfer && this.state !== 'empty' && !(isOnlyLate && isCutOff)) return;
    if (this.state === 'empty' && owner.isAlone) return owner.halt(beyondRepairError());

    const { deltaMs } = owner.cluster;
    const isFree = !transfer?.hasBegun || nowMs >= transfer.progressedAtMs + STALL_PATIENCE * deltaMs;
    const target = isFree ? owner.certified() : undefined;
    const isOfUse = target !== undefined && (!isOnlyLate || target.height > completeHeight);
    if (isOfUse && !sameCheckpoint(target, transfer?.target)) this.fetch(target, nowMs);
    this.transfer?.advance(owner.circle, nowMs, PART_PATIENCE * deltaMs);
    this.nextLookMs = nowMs + deltaMs;
  }

  /** Throws ProtocolViolation on a lie. */
  onPart(peer: number, { height, part = 0 }: FetchRequest, data: Uint8Array | undefined): void {
    if (this.transfer?.target.height === height) this.transfer.onPart(peer, part, data, this.ports.now().monotonicMs);
  }

  private build(): void {
    const { keeper, owner } = this;
    const { disk } = this.ports;
    const { base } = keeper;
    if (base) {
      this.state = 'being built';
      installSnapshot(disk, base, (isInstalled) => (isInstalled ? this.finish() : this.rebuild()));
    } else if (keeper.logStart.prunedHeight === 0 && owner.cluster.genesis.backupHash === undefined) {
      this.state = 'being built';
      disk.state.write(genesisRows(clusterInEpoch(owner.cluster, 0)), () => this.finish());
    }
  }

  private finish(): void {
    this.state = 'in use';
    this.owner.onRebuilt();
  }

  private fetch(target: Checkpoint, nowMs: number): void {
    this.endTransfer();
    // A crash may have come between a transfer and its use.
    const fetched = this.keeper.find(target);
    if (fetched) return this.adopt(fetched);
    this.transfer = new Transfer(target, nowMs, this.links, this.ports.disk.shelf, {
      onRoom: () => this.owner.onWork(),
      onFetched: (snapshot) => {
        this.counts.transfers++;
        const tookMs = this.ports.now().monotonicMs - nowMs;
        this.ports.report({ type: 'transfer', height: snapshot.height, bytes: snapshot.manifest.bytes, tookMs });
        this.transfer = undefined;
        this.adopt(snapshot);
      },
    });
  }

  private adopt(snapshot: Snapshot): void {
    this.keeper.adopt(snapshot);
    this.rebuild();
  }

  private endTransfer(): void {
    this.transfer?.abandon();
    this.transfer = undefined;
  }
}

function fruitlessError(problem: string): StrongKvError {
  const cause = `this replica's state is damaged again after ${MAX_FRUITLESS_REPAIRS} repairs (${problem})`;
  const remedy = 'check its disk and memory, and that it runs the same release as the others';
  return new StrongKvError('UNAVAILABLE', `${cause}: ${remedy}`, { reason: 'damaged' });
}

function beyondRepairError(): StrongKvError {
  const cause = "this replica's state and its snapshot are both damaged, and it has no peer";
  return new StrongKvError('UNAVAILABLE', `${cause}: use "strongkv restore" with a backup`, { reason: 'damaged' });
}
