// What colluding liars tell clients. They learn of every request first, and all give the same answer.
import {
  type Answer,
  type ClientMessage,
  type OpenedRequest,
  Outcomes,
  openRequest,
  RefusalReasonValues,
  type ReplicaMessage,
  type Reply,
  type Signer,
  signReplies,
  toHex,
} from '@strongkv/wire';
import { SpanForger } from '../../liars/against-watchers.js';
import type { SimulatedClient } from '../environment/client.js';
import { EPOCH_MS, liarsIn } from '../world.js';
import type { Adversary } from './adversary.js';

export class ReplyForger {
  private readonly callers = new Map<string, SimulatedClient>();

  constructor(private readonly adversary: Adversary) {}

  connect(caller: SimulatedClient): void {
    const { random, world } = this.adversary;
    const { core } = caller;
    const { cluster } = core;
    caller.onEpoch = () => this.connect(caller);
    for (const [position, liar] of liarsIn(world, cluster).entries()) {
      const forger = new SpanForger(cluster, caller.session);
      caller.links.set(liar, (message) => {
        const lies = this.adversary.tactics.invent > 0 ? forger.liesFor(message, world.signers[liar] as Signer) : [];
        for (const lie of lies) {
          world.timeline.after(0, () => core.receive(core.cluster.memberNumbers.indexOf(liar), lie));
        }
        if (position === 0) this.onMessage(caller, message);
      });
      caller.core.linkUp(cluster.memberNumbers.indexOf(liar), random.pick([EPOCH_MS, EPOCH_MS, 0, 2 * EPOCH_MS]));
    }
  }

  /** Repeating the first honest answer, however stale, is the way to complete a quorum that should not be. */
  observe(reply: Reply): void {
    const caller = this.callers.get(toHex(reply.requestHash));
    const { path, signature, ...answer } = reply;
    if (caller && this.adversary.random.chance(this.adversary.tactics.echo)) this.answer(caller, answer);
  }

  private onMessage(caller: SimulatedClient, message: ClientMessage): void {
    if (message.type !== 'submit') return;
    const { random, requests } = this.adversary;
    const request = openRequest(message.request);
    const { ordered } = message;
    if (!this.callers.has(toHex(request.hash))) requests.push(request.signed);
    this.callers.set(toHex(request.hash), caller);
    if (random.chance(this.adversary.tactics.invent))
      this.answer(caller, this.invent(request, ordered, caller.core.cluster.epoch));
    if (!random.chance(this.adversary.tactics.refuse)) return;
    const refusal = { requestHash: request.hash, ordered, reason: random.pick(RefusalReasonValues), timeMs: 0 };
    this.tell(caller, () => ({ type: 'refusal', ...refusal }));
  }

  /** "Done", for a write that they will not run, and "absent" for anything else. */
  private invent({ hash, commands }: OpenedRequest, ordered: boolean, epoch: number): Answer {
    const absent = { type: 'range', entries: [], count: 0, more: false } as const;
    const outcomes = commands.map(({ type }) => ({ revision: 1, result: type === 'put' ? { type } : absent }));
    return { requestHash: hash, ordered, epoch, height: 1, outcomes: Outcomes.encode({ outcomes }) };
  }

  private answer(caller: SimulatedClient, answer: Answer): void {
    const { cluster, signers } = this.adversary.world;
    this.tell(caller, (liar) => ({
      type: 'reply',
      ...(signReplies(cluster.id, [answer], signers[liar] as Signer)[0] as Reply),
    }));
  }

  private tell(caller: SimulatedClient, messageOf: (liar: number) => ReplicaMessage): void {
    const { world } = this.adversary;
    const { core } = caller;
    world.timeline.after(0, () => {
      for (const liar of liarsIn(world, core.cluster))
        core.receive(core.cluster.memberNumbers.indexOf(liar), messageOf(liar));
    });
  }
}
