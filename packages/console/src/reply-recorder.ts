// Watches the replies that the client compares, to show which replica was outvoted. It sends nothing.
import type { StoreClient } from '@strongkv/client';
import { copyBytes, isSignedReply, type Outcome, Outcomes, Reply, toByteString, verifyEd25519 } from '@strongkv/wire';
import type { FalseAnswer, ReplicaView } from './api-types.js';
import { describeOutcome } from './format.js';
import { CONSOLE_LIMITS } from './limits.js';

/** Answers to the very last requests may still be on their way, so of this many, the one with most is shown. */
const CANDIDATES = 4;

interface ReceivedReply {
  readonly replica: number;
  readonly reply: Reply;
  readonly arrival: number;
}

/** Replies to one request, at one height and in one mode. Honest replicas do not differ there. */
interface DecidedVote {
  readonly backers: readonly [ReceivedReply, ...ReceivedReply[]];
  readonly dissenters: readonly ReceivedReply[];
}

export class ReplyRecorder {
  /** The latest false answer of each replica. */
  readonly falseAnswers = new Map<string, FalseAnswer>();
  /** Those with a false answer on their present link. */
  readonly outvoted = new Set<string>();
  readonly answers = new Map<string, ReplicaView['answer']>();
  /** Kept per replica, so that one that floods pushes out only its own replies. */
  private readonly replies = new Map<number, ReceivedReply[]>();
  private arrivals = 0;
  private counted = 0;

  constructor(private readonly kv: StoreClient) {
    kv.connection.observe((replica, event) => {
      if (event.type === 'epoch') this.replies.clear();
      else if (event.type === 'down') this.forget(replica);
      else if (event.type === 'message' && event.message.type === 'reply') this.keep(replica, event.message);
    });
  }

  count(): void {
    if (this.counted === this.arrivals) return;
    this.counted = this.arrivals;
    const votes = this.newestVotes();
    const [shown] = votes.slice(0, CANDIDATES).sort((a, b) => replyCount(b) - replyCount(a));
    if (shown && this.areSigned([...shown.backers, ...shown.dissenters])) this.display(shown);
    for (const replica of this.replies.keys()) {
      const vote = votes.find(({ dissenters }) => dissenters.some((received) => received.replica === replica));
      const lie = vote?.dissenters.find((received) => received.replica === replica);
      if (vote && lie && this.areSigned([lie, ...vote.backers])) this.accuse(lie, vote);
    }
  }

  private keep(replica: number, reply: Reply): void {
    if (reply.outcomes.length > CONSOLE_LIMITS.replyBytes || replica >= this.kv.cluster.members.length) return;
    // A decoded reply keeps its whole frame alive.
    const received = { replica, reply: Reply.decode(copyBytes(Reply.encode(reply))), arrival: ++this.arrivals };
    this.replies.set(
      replica,
      [...(this.replies.get(replica) ?? []), received].slice(-CONSOLE_LIMITS.repliesPerReplica),
    );
  }

  private forget(replica: number): void {
    this.replies.delete(replica);
    this.outvoted.delete(this.idOf(replica));
    this.answers.delete(this.idOf(replica));
  }

  private newestVotes(): DecidedVote[] {
    const all = [...this.replies.values()].flat().sort((a, b) => b.arrival - a.arrival);
    const questions = groupBy(all, ({ reply }) => {
      return [reply.ordered, reply.epoch, reply.height, toByteString(reply.requestHash)].join();
    });
    return questions.flatMap((replies) => {
      const sides = groupBy(replies, ({ reply }) => toByteString(reply.outcomes)).map(onePerReplica);
      const [first, ...rest] = sides.find((side) => side.length >= this.kv.cluster.quorums.majority) ?? [];
      if (first === undefined) return [];
      const backers = [first, ...rest] as const;
      const others = replies.filter(({ replica }) => !backers.some((backer) => backer.replica === replica));
      return { backers, dissenters: onePerReplica(others) };
    });
  }

  private display({ backers, dissenters }: DecidedVote): void {
    this.answers.clear();
    for (const received of [...backers, ...dissenters]) {
      const isFalse = dissenters.includes(received);
      this.answers.set(this.idOf(received.replica), {
        text: summaryOf(received, isFalse ? backers[0] : dissenters[0]),
        isFalse,
      });
    }
  }

  private accuse(received: ReceivedReply, { backers }: DecidedVote): void {
    const id = this.idOf(received.replica);
    const lie = summaryOf(received, backers[0]);
    const truth = summaryOf(backers[0], received);
    this.outvoted.add(id);
    this.falseAnswers.set(id, { id, height: received.reply.height, lie, truth, backers: backers.length });
  }

  private areSigned(replies: readonly ReceivedReply[]): boolean {
    const { id, members } = this.kv.cluster;
    return replies.every(({ replica, reply }) => {
      const member = members[replica];
      return member !== undefined && isSignedReply(id, reply, member.publicKey, verifyEd25519);
    });
  }

  private idOf(replica: number): string {
    return this.kv.cluster.members[replica]?.id ?? '';
  }
}

const replyCount = ({ backers, dissenters }: DecidedVote): number => backers.length + dissenters.length;
const onePerReplica = (replies: ReceivedReply[]): ReceivedReply[] => [
  ...new Map(replies.map((each) => [each.replica, each])).values(),
];

function groupBy(replies: readonly ReceivedReply[], keyOf: (received: ReceivedReply) => string): ReceivedReply[][] {
  const groups = new Map<string, ReceivedReply[]>();
  for (const received of replies) {
    const key = keyOf(received);
    groups.set(key, [...(groups.get(key) ?? []), received]);
  }
  return [...groups.values()];
}

/** A reply answers many commands. This is the first on which it differs from `other`. */
function summaryOf(received: ReceivedReply, other: ReceivedReply | undefined): string {
  const own = outcomesOf(received).map(describeOutcome);
  const others = other ? outcomesOf(other).map(describeOutcome) : [];
  return own.find((text, index) => text !== others[index]) ?? own[0] ?? 'nothing readable';
}

function outcomesOf({ reply }: ReceivedReply): readonly Outcome[] {
  try {
    return Outcomes.decode(reply.outcomes).outcomes;
  } catch {
    return [];
  }
}
