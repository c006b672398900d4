// The core on a virtual clock, with the test playing every replica.
import { type Call, type CallResult, type CallTerms, ClientCore } from '@strongkv/client';
import {
  type Answer,
  ClientMessage,
  type Command,
  EMPTY,
  fromKeyFile,
  invariant,
  isSignedByClient,
  LIMITS,
  type OpenedRequest,
  type Outcome,
  openRequest,
  type RefusalReason,
  type Signer,
  type StrongKvError,
  utf8,
  type Verify,
  verifyEd25519,
} from '@strongkv/wire';
import { getOperation, putOperation } from '../../src/api/kv/operations.js';
import { at, Members } from './members.js';

export const BLOCK_TIME_MS = 1_800_000_000_000;

export const put = (key = 'k', value: string | Uint8Array = EMPTY): Command => putOperation(key, value, {});
export const get = (key = 'k'): Command => getOperation(utf8(key), {});

export interface Sent {
  readonly replica: number;
  readonly ordered: boolean;
  readonly request: OpenedRequest;
}

export interface Script extends Partial<Omit<Answer, 'outcomes'>> {
  /** Stands for the content of the answer. */
  readonly revision?: number;
  readonly outcomes?: Outcome[];
  readonly signer?: Signer;
}

export class Pending {
  readonly settlements: CallResult[] = [];
  readonly call: Call;

  constructor(core: ClientCore, command: Command, terms: CallTerms) {
    this.call = core.submit(command, terms, (settlement) => this.settlements.push(settlement));
  }

  /** The agreed revision, the error's code, or "pending". */
  get state(): number | string {
    invariant(this.settlements.length <= 1, 'a call settles once');
    const [settlement] = this.settlements;
    if (!settlement) return 'pending';
    return settlement.type === 'agreed' ? settlement.outcome.revision : settlement.error.code;
  }

  get error(): StrongKvError | undefined {
    const [settlement] = this.settlements;
    return settlement?.type === 'failed' ? settlement.error : undefined;
  }
}

export class Stage {
  readonly members: Members;
  readonly core: ClientCore;
  nowMs = 0;
  signatureChecks = 0;
  polls = 0;
  private readonly congested = new Map<number, { sinceMs: number; untilMs: number }>();
  private sent: Sent[] = [];
  private deferred: (() => void)[] = [];
  private wakeAtMs = Infinity;

  constructor(
    n: number,
    { faults, up, featureVersion }: { faults?: number; up?: number[]; featureVersion?: number } = {},
  ) {
    const all = Array.from({ length: n }, (_, index) => index);
    this.members = new Members(
      all.map((index) => 7000 + index),
      faults,
      featureVersion,
    );
    const verify: Verify = (...args) => {
      this.signatureChecks++;
      return verifyEd25519(...args);
    };
    const { cluster, admin } = this.members;
    this.core = new ClientCore(
      { cluster, signer: fromKeyFile(admin, 'a key'), verify, session: new Uint8Array(16) },
      {
        now: () => this.nowMs,
        wakeAt: (atMs) => (this.wakeAtMs = atMs),
        defer: (run) => this.deferred.push(run),
        send: (replica, frame) => this.onSend(replica, frame),
        congestionOf: (replica) => {
          const link = this.congested.get(replica);
          const atMs = Math.min(this.nowMs, link?.untilMs ?? 0);
          return link && { atMs, lagMs: atMs - link.sinceMs };
        },
      },
    );
    for (const replica of up ?? all) this.linkUp(replica);
  }

  linkUp(replica: number, clockErrorMs = 0): void {
    this.core.linkUp(replica, BLOCK_TIME_MS + this.nowMs + clockErrorMs);
  }

  /** Bytes move on these links from now on, for so long. */
  congest(replicas: number[], forMs: number): void {
    for (const replica of replicas) this.congested.set(replica, { sinceMs: this.nowMs, untilMs: this.nowMs + forMs });
  }

  call(command: Command, terms: Partial<CallTerms> = {}): Pending {
    return new Pending(this.core, command, { timeoutMs: 10_000, ...terms });
  }

  /** Makes a call that leaves at once. */
  start(command: Command, terms: Partial<CallTerms> = {}): [Pending, Sent] {
    const pending = this.call(command, terms);
    return [pending, at(this.take(), 0)];
  }

  /** What the client has sent since the last look. */
  take(): Sent[] {
    this.runDeferred();
    return this.sent.splice(0);
  }

  advance(ms: number): void {
    const endMs = this.nowMs + ms;
    for (this.runDeferred(); this.wakeAtMs <= endMs; this.runDeferred()) {
      this.nowMs = Math.max(this.nowMs, this.wakeAtMs);
      this.wakeAtMs = Infinity;
      this.core.tick();
    }
    this.nowMs = endMs;
  }

  reply(replicas: number[], { request, ordered }: Sent, script: Script = {}): void {
    const { revision = 2, outcomes, signer, ...answer } = script;
    const all = outcomes ?? request.commands.map((): Outcome => ({ revision, result: { type: 'done' } }));
    for (const replica of replicas) {
      const by = signer ?? at(this.members.signers, replica);
      this.core.receive(replica, this.members.reply(by, { requestHash: request.hash, ordered, ...answer }, all));
    }
  }

  refuse(replicas: number[], { request, ordered }: Sent, reason: RefusalReason, clockErrorMs = 0): void {
    const timeMs = BLOCK_TIME_MS + this.nowMs + clockErrorMs;
    for (const replica of replicas) {
      this.core.receive(replica, { type: 'refusal', requestHash: request.hash, ordered, reason, timeMs });
    }
  }

  private onSend(replica: number, frame: Uint8Array): void {
    const { type } = ClientMessage.decode(frame);
    if (type === 'poll') this.polls++;
    else if (type !== 'watch') this.sent.push(open(replica, frame));
  }

  private runDeferred(): void {
    while (this.deferred.length > 0) this.deferred.shift()?.();
  }
}

/** As strict as a replica. */
function open(replica: number, frame: Uint8Array): Sent {
  const message = ClientMessage.decodeExact(frame);
  invariant(message.type === 'submit' && frame.length <= LIMITS.clientFrameBytes, 'the frame is a submission');
  const request = openRequest(message.request);
  invariant(isSignedByClient(request, verifyEd25519), 'the request is signed');
  return { replica, ordered: message.ordered, request };
}
