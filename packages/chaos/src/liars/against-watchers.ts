// Answers to polls that invent an event, hide the true ones, or claim a compaction. Liars in league give the same.
import {
  type ClientMessage,
  type Cluster,
  type Poll,
  PollAnswer,
  pollHash,
  type ReplicaMessage,
  type Signer,
  signReplies,
  utf8,
  watchHash,
} from '@strongkv/wire';

const LIES: readonly ((poll: Poll) => PollAnswer)[] = [
  ({ from: { revision } }) => {
    const numbers = { createRevision: revision, modRevision: revision, version: 1, lease: 0n };
    const events = [{ deleted: false, entry: { key: utf8('k0'), value: utf8('forged'), ...numbers } }];
    return { type: 'span', events, next: { revision: revision + 1, index: 0 } };
  },
  ({ from }) => ({ type: 'span', events: [], next: { revision: from.revision + 2, index: 0 } }),
  ({ from }) => ({ type: 'compacted', revision: from.revision + 1 }),
];

/** Without a bound, a client that believed the lies would chase them for ever, and a simulation would never end. */
const MAX_REVISIONS_AHEAD = 16;

/** For one client. */
export class SpanForger {
  private readonly hashes = new Map<number, Uint8Array>();

  constructor(
    private readonly cluster: Cluster,
    private readonly session: Uint8Array,
  ) {}

  /** Must see all that the client sends. */
  liesFor(message: ClientMessage, signer: Signer): ReplicaMessage[] {
    const { cluster, hashes } = this;
    if (message.type === 'watch') hashes.set(message.watch.id, watchHash(cluster.id, this.session, message.watch));
    if (message.type === 'unwatch') hashes.delete(message.id);
    const hash = message.type === 'poll' && hashes.get(message.id);
    if (!hash) return [];
    const { id, from, through } = message;
    const lie = LIES[from.revision % LIES.length]?.(message);
    if (!lie || from.revision > through + MAX_REVISIONS_AHEAD) return [];
    const outcomes = PollAnswer.encode(lie);
    const answer = { requestHash: pollHash(hash, message), ordered: false, epoch: cluster.epoch, height: 0, outcomes };
    // A client that believed this hint would ask for a span that no honest replica can give.
    return signReplies(cluster.id, [answer], signer).map((reply) => ({ type: 'span', id, reply, revision: 2 ** 50 }));
  }
}
