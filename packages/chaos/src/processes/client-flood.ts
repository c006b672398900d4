// A client that sends as fast as the replicas will read, and heeds no refusal.
import { setTimeout as sleep } from 'node:timers/promises';
import { dial, type Identity } from '@strongkv/replica';
import {
  ClientMessage,
  type Cluster,
  type Command,
  type Member,
  ProtocolViolation,
  ReplicaMessage,
  type Signer,
  signRequest,
  verifyEd25519,
} from '@strongkv/wire';
import { comparison, put, remove, txn } from '../commands.js';

export const FLOOD_PREFIX = 'flood/';

const BEAT_MS = 10;
const MAX_UNSENT_BYTES = 4 * 1024 * 1024;
const EXPIRY_MS = 10_000;

const SMALL = remove(`${FLOOD_PREFIX}absent`);
const NEVER = comparison(`${FLOOD_PREFIX}absent`, { field: 'VERSION', number: 1n });
const LARGE = txn([NEVER], [put(`${FLOOD_PREFIX}large`, 'x'.repeat(64 * 1024))]);

export interface Flood {
  /** The requests that it sends every 10 ms. */
  readonly requests: readonly { readonly commands: readonly Command[]; readonly ordered: boolean }[];
  /** A member that is sent nothing, by its index. */
  readonly spared?: number | undefined;
}

/** None of its requests changes a key, so the history of the other clients stays whole. */
const HARMLESS: Flood = {
  requests: Array.from({ length: 50 }, (_, index) => ({ commands: [index === 0 ? LARGE : SMALL], ordered: true })),
};

type Link = Awaited<ReturnType<typeof dial>>;

export class ClientFlood {
  sentRequests = 0;
  busyRefusals = 0;
  private readonly identity: Identity;
  private readonly links = new Map<Member, Link | 'dialling'>();

  /** `signer` needs write access to FLOOD_PREFIX. */
  constructor(cluster: Cluster, signer: Signer) {
    this.identity = { cluster, signer, self: -1, verify: verifyEd25519 };
  }

  async run(signal: AbortSignal, { requests, spared }: Flood = HARMLESS): Promise<void> {
    const members = this.identity.cluster.members.filter((_, index) => index !== spared);
    while (!signal.aborted) {
      const ready = members.flatMap((member) => this.readyLink(member, signal) ?? []);
      for (const request of ready.length > 0 ? requests : []) {
        const frame = this.frameOf(request);
        for (const link of ready) link.send(frame);
      }
      await sleep(BEAT_MS);
    }
    for (const link of this.links.values()) if (link !== 'dialling') link.close('the flood is over');
  }

  private readyLink(member: Member, signal: AbortSignal): Link | undefined {
    const link = this.links.get(member);
    if (link === 'dialling') return undefined;
    if (link?.isOpen) return link.heldBytes < MAX_UNSENT_BYTES ? link : undefined;
    this.links.set(member, 'dialling');
    dial(this.identity, member, 'CLIENT', signal).then(
      (opened) => {
        this.links.set(member, opened);
        opened.onFrames = () => {
          for (let frame = opened.take(); frame; frame = opened.take()) this.count(frame);
        };
        if (signal.aborted) opened.close('the flood is over');
      },
      () => this.links.delete(member),
    );
    return undefined;
  }

  private count(frame: Uint8Array): void {
    try {
      const message = ReplicaMessage.decode(frame);
      if (message.type === 'refusal' && message.reason === 'BUSY') this.busyRefusals++;
    } catch (error) {
      if (!(error instanceof ProtocolViolation)) throw error;
    }
  }

  private frameOf({ commands, ordered }: Flood['requests'][number]): Uint8Array {
    const { cluster, signer } = this.identity;
    const origin = { clusterId: cluster.id, clientKey: signer.publicKey, session: new Uint8Array(16) };
    const terms = { sequence: ++this.sentRequests, releaseBelow: 0, expiresAtMs: Date.now() + EXPIRY_MS };
    const { signed } = signRequest({ ...origin, ...terms, commands }, signer);
    return ClientMessage.encode({ type: 'submit', request: signed, ordered });
  }
}
