// The replica's side of watches. A poll waits here until the state determines its answer. It never enters the log,
// and nothing is queued for a client that does not ask.
import { answerPoll, type Head, RevisionCache, regrantedKeys, WatchIndex } from '@strongkv/state';
import { type Store, tryNow, type Writes } from '@strongkv/storage';
import {
  type Answer,
  type ClientMessage,
  isSignedWatch,
  type Poll,
  PollAnswer,
  ProtocolViolation,
  pollHash,
  type SignedWatch,
  signReplies,
  spanWeight,
  watchHash,
} from '@strongkv/wire';
import type { Identity } from '../../consensus/context.js';
import { REPLICA_LIMITS } from '../../limits.js';
import { FairQueue } from '../mempool/fair-queue.js';
import type { ClientLink, Ports } from '../ports.js';
import type { ReadonlyNode } from '../readonly-node.js';
import { OpenWatch, WatchConnection } from './open-watch.js';

const POLLS_PER_TURN = 256;

export type WatchMessage = Extract<ClientMessage, { type: 'watch' | 'poll' | 'unwatch' | 'spansRead' }>;

export function isWatchMessage(message: ClientMessage): message is WatchMessage {
  const { type } = message;
  return type === 'watch' || type === 'poll' || type === 'unwatch' || type === 'spansRead';
}

interface UnsignedSpan {
  readonly openWatch: OpenWatch;
  readonly answer: Answer;
}

export class WatchService {
  private readonly clients = new Map<ClientLink, WatchConnection>();
  private readonly index = new WatchIndex<OpenWatch>();
  private revisions = new RevisionCache();
  /** Polls that wait for this replica to reach a revision. */
  private readonly behind = new Map<OpenWatch, number>();
  /** By key. Of one key's connections, whichever was served goes to the back. */
  private readonly ready = new FairQueue<WatchConnection>(REPLICA_LIMITS.fairHalfLifeMs);
  private readonly weightByKey = new Map<string, number>();
  private weight = 0;
  private isTurnScheduled = false;
  /** The state up to which the watches have been told of every block. */
  private seen: Head;

  /** The store must be at `node.head` whenever the service is called, or has its turn. */
  constructor(
    private readonly identity: Identity,
    private readonly node: ReadonlyNode,
    private readonly state: { readonly store: Store; readonly isCatchingUp: boolean },
    private readonly ports: Ports,
  ) {
    this.seen = node.head;
  }

  /** Throws ProtocolViolation if the link should be closed. */
  receive(link: ClientLink, message: WatchMessage): void {
    const client = this.clients.get(link) ?? new WatchConnection(link);
    this.clients.set(link, client);
    switch (message.type) {
      case 'watch':
        return this.open(client, message);
      case 'poll':
        return this.onPoll(client.watches.get(message.id), message);
      case 'unwatch':
        return this.close(client.watches.get(message.id));
      case 'spansRead':
        client.unreadWeight = Math.max(0, client.unreadWeight - message.weight);
        return this.enqueue(client);
    }
  }

  disconnect(link: ClientLink): void {
    for (const openWatch of this.clients.get(link)?.watches.values() ?? []) this.close(openWatch);
    this.clients.delete(link);
  }

  /** `writes` are those of the block that led to the current head. */
  onExecuted(writes: Writes): void {
    const { head } = this.node;
    if (this.weight === 0) this.seen = head;
    else if (head.height === this.seen.height + 1) this.advance(head, this.index.concernedBy(writes), writes);
    else this.noticeJump(head);
  }

  /** What was learnt from the last state may be wrong, if that was damaged. */
  onStateReplaced(): void {
    this.revisions = new RevisionCache();
    this.seen = this.node.head;
    for (const { watches } of this.clients.values()) {
      for (const openWatch of watches.values()) {
        openWatch.forget();
        this.wake(openWatch);
      }
    }
  }

  /** A state that did not come block by block may hold any change. */
  private noticeJump(head: Head): void {
    if (head.height === this.seen.height) return;
    const everyone = [...this.clients.values()].flatMap(({ watches }) => [...watches.values()]);
    this.advance(head, everyone, new Map());
  }

  private advance(head: Head, concerned: Iterable<OpenWatch>, writes: Writes): void {
    for (const openWatch of concerned) {
      openWatch.endQuietAt(this.seen.revision);
      this.wake(openWatch);
    }
    this.seen = head;
    for (const [openWatch, revision] of this.behind) if (revision <= head.revision) this.wake(openWatch);
    const regranted = new Set(regrantedKeys(writes));
    if (regranted.size === 0) return;
    for (const { key, watches } of this.clients.values()) {
      if (regranted.has(key)) for (const openWatch of watches.values()) this.wake(openWatch);
    }
  }

  private open(client: WatchConnection, signed: SignedWatch): void {
    const { link, watches, key } = client;
    const { id } = signed.watch;
    const hash = watchHash(this.identity.cluster.id, link.session, signed.watch);
    if (!isSignedWatch(signed, hash, link.key, this.identity.verify)) {
      throw new ProtocolViolation('a watch with a wrong signature');
    }
    this.close(watches.get(id));
    const openWatch = new OpenWatch(client, signed.watch, hash);
    const fits =
      this.weight + openWatch.weight <= REPLICA_LIMITS.watches &&
      (this.weightByKey.get(key) ?? 0) + openWatch.weight <= REPLICA_LIMITS.watchesPerKey;
    if (!fits) return link.send({ type: 'watchRefused', id });
    watches.set(id, openWatch);
    this.index.add(openWatch.watch.range, openWatch);
    this.count(key, openWatch.weight);
  }

  private close(openWatch: OpenWatch | undefined): void {
    if (!openWatch) return;
    const { client, watch } = openWatch;
    client.watches.delete(watch.id);
    client.due.delete(openWatch);
    this.behind.delete(openWatch);
    this.index.delete(watch.range, openWatch);
    this.count(client.key, -openWatch.weight);
  }

  private count(key: string, weight: number): void {
    const ofKey = (this.weightByKey.get(key) ?? 0) + weight;
    if (ofKey > 0) this.weightByKey.set(key, ofKey);
    else this.weightByKey.delete(key);
    this.weight += weight;
  }

  /** A poll follows its watch at once, so it may be for one that was refused. */
  private onPoll(openWatch: OpenWatch | undefined, poll: Poll): void {
    if (!openWatch) return;
    if (poll.from.revision < Math.max(1, openWatch.watch.firstRevision)) {
      throw new ProtocolViolation('a poll from before the start of its watch');
    }
    openWatch.poll = poll;
    this.index.setWantsTurn(openWatch.watch.range, openWatch, poll.wantsTurn === true);
    this.wake(openWatch);
  }

  private wake(openWatch: OpenWatch): void {
    this.behind.delete(openWatch);
    if (!openWatch.poll) return;
    openWatch.client.due.add(openWatch);
    this.enqueue(openWatch.client);
  }

  private enqueue(client: WatchConnection): void {
    if (!client.canBeServed) return;
    this.ready.add(client.key, client);
    if (this.isTurnScheduled) return;
    this.isTurnScheduled = true;
    this.ports.defer(() => this.takeTurn());
  }

  private takeTurn(): void {
    const { head } = this.node;
    this.noticeJump(head);
    let nowMs = this.ports.now().monotonicMs;
    const untilMs = nowMs + REPLICA_LIMITS.sliceMs;
    const unsigned: UnsignedSpan[] = [];
    for (let polls = 0; polls < POLLS_PER_TURN && nowMs < untilMs; polls++) {
      const client = this.ready.first;
      if (client === undefined) break;
      this.ready.delete(client.key, client);
      const [openWatch] = client.due;
      const answer = openWatch && client.canBeServed ? this.tryAnswer(openWatch, head) : undefined;
      if (openWatch && answer) unsigned.push({ openWatch, answer });
      this.enqueue(client);
      const startMs = nowMs;
      nowMs = this.ports.now().monotonicMs;
      this.ready.charge(client.key, nowMs - startMs);
    }
    this.send(unsigned, head);
    if (!this.ready.isEmpty) this.ports.defer(() => this.takeTurn());
    else this.isTurnScheduled = false;
  }

  private tryAnswer(openWatch: OpenWatch, head: Head): Answer | undefined {
    const { client, watch, poll } = openWatch;
    client.due.delete(openWatch);
    if (!poll) return undefined;
    const question = { clientKey: client.link.key, watch, poll, quiet: openWatch.quietAt(head.revision) };
    const finding = this.state.store.isStopped
      ? undefined
      : tryNow(answerPoll(head, this.revisions, question), this.state.store);
    // The poll is looked at again when there is a new state.
    if (!finding) return undefined;
    openWatch.learn(finding.quiet, head.revision);
    if (finding.type === 'unfinished') client.due.add(openWatch);
    if (finding.type === 'behind') this.behind.set(openWatch, finding.revision);
    if (finding.type !== 'answer') return undefined;
    // The grant that it lacks may be in a block to come, so it is looked at again after each.
    if (finding.answer.type === 'failure' && this.state.isCatchingUp) return void this.behind.set(openWatch, 0);

    const outcomes = PollAnswer.encode(finding.answer);
    openWatch.poll = undefined;
    client.unreadWeight += spanWeight({ outcomes });
    const { epoch } = this.node.cluster;
    return { requestHash: pollHash(openWatch.hash, poll), ordered: false, epoch, height: 0, outcomes };
  }

  private send(unsigned: readonly UnsignedSpan[], { revision }: Head): void {
    const { cluster, signer } = this.identity;
    const answers = unsigned.map(({ answer }) => answer);
    for (const [index, reply] of signReplies(cluster.id, answers, signer).entries()) {
      const openWatch = unsigned[index]?.openWatch;
      openWatch?.client.link.send({ type: 'span', id: openWatch.watch.id, reply, revision });
    }
  }
}
