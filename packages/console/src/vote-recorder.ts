// Looks over the client's shoulder as it votes, to show who was outvoted. It sends nothing.
import type { StoreClient } from '@strongkv/client';
import { copyBytes, isSignedReply, type Outcome, Outcomes, Reply, toByteString, verifyEd25519 } from '@strongkv/wire';
import type { FalseAnswer, ReplicaView } from './api-types.js';
import { describeOutcome } from './format.js';
import { CONSOLE_LIMITS } from './limits.js';

/** Answers to the very last requests may still be on their way, so the fullest of these is shown. */
const CANDIDATES = 4;

interface Ballot {
  readonly replica: number;
  readonly reply: Reply;
  readonly arrival: number;
}

/** Replies to one request, at one height and in one mode. Honest replicas do not differ there. */
interface Vote {
  readonly backers: readonly [Ballot, ...Ballot[]];
  readonly dissenters: readonly Ballot[];
}

export class VoteRecorder {
  /** The latest of each replica. */
  readonly falseAnswers = new Map<string, FalseAnswer>();
  /** Those with a false answer on their present link. */
  readonly outvoted = new Set<string>();
  readonly answers = new Map<string, ReplicaView['answer']>();
  /** For each replica, so that a flood pushes out only its own. */
  private readonly ballots = new Map<number, Ballot[]>();
  private arrivals = 0;
  private counted = 0;

  constructor(private readonly kv: StoreClient) {
    kv.connection.observe((replica, event) => {
      if (event.type === 'epoch') this.ballots.clear();
      else if (event.type === 'down') this.forget(replica);
      else if (event.type === 'message' && event.message.type === 'reply') this.keep(replica, event.message);
    });
  }

  count(): void {
    if (this.counted === this.arrivals) return;
    this.counted = this.arrivals;
    const votes = this.newestVotes();
    const [shown] = votes.slice(0, CANDIDATES).sort((a, b) => turnoutOf(b) - turnoutOf(a));
    if (shown && this.areSigned([...shown.backers, ...shown.dissenters])) this.display(shown);
    for (const replica of this.ballots.keys()) {
      const vote = votes.find(({ dissenters }) => dissenters.some((ballot) => ballot.replica === replica));
      const lie = vote?.dissenters.find((ballot) => ballot.replica === replica);
      if (vote && lie && this.areSigned([lie, ...vote.backers])) this.accuse(lie, vote);
    }
  }

  private keep(replica: number, reply: Reply): void {
    if (reply.outcomes.length > CONSOLE_LIMITS.replyBytes || replica >= this.kv.cluster.members.length) return;
    // A decoded reply keeps its whole frame alive.
    const ballot = { replica, reply: Reply.decode(copyBytes(Reply.encode(reply))), arrival: ++this.arrivals };
    this.ballots.set(replica, [...(this.ballots.get(replica) ?? []), ballot].slice(-CONSOLE_LIMITS.repliesPerReplica));
  }

  private forget(replica: number): void {
    this.ballots.delete(replica);
    this.outvoted.delete(this.idOf(replica));
    this.answers.delete(this.idOf(replica));
  }

  private newestVotes(): Vote[] {
    const all = [...this.ballots.values()].flat().sort((a, b) => b.arrival - a.arrival);
    const questions = groupBy(all, ({ reply }) => {
      return [reply.ordered, reply.epoch, reply.height, toByteString(reply.requestHash)].join();
    });
    return questions.flatMap((ballots) => {
      const sides = groupBy(ballots, ({ reply }) => toByteString(reply.outcomes)).map(oneEach);
      const [first, ...rest] = sides.find((side) => side.length >= this.kv.cluster.quorums.majority) ?? [];
      if (first === undefined) return [];
      const backers = [first, ...rest] as const;
      const others = ballots.filter(({ replica }) => !backers.some((backer) => backer.replica === replica));
      return { backers, dissenters: oneEach(others) };
    });
  }

  private display({ backers, dissenters }: Vote): void {
    this.answers.clear();
    for (const ballot of [...backers, ...dissenters]) {
      const isFalse = dissenters.includes(ballot);
      this.answers.set(this.idOf(ballot.replica), {
        text: gistOf(ballot, isFalse ? backers[0] : dissenters[0]),
        isFalse,
      });
    }
  }

  private accuse(ballot: Ballot, { backers }: Vote): void {
    const [id, lie, truth] = [this.idOf(ballot.replica), gistOf(ballot, backers[0]), gistOf(backers[0], ballot)];
    this.outvoted.add(id);
    this.falseAnswers.set(id, { id, height: ballot.reply.height, lie, truth, backers: backers.length });
  }

  private areSigned(ballots: readonly Ballot[]): boolean {
    const { id, members } = this.kv.cluster;
    return ballots.every(({ replica, reply }) => {
      const member = members[replica];
      return member !== undefined && isSignedReply(id, reply, member.publicKey, verifyEd25519);
    });
  }

  private idOf(replica: number): string {
    return this.kv.cluster.members[replica]?.id ?? '';
  }
}

const turnoutOf = ({ backers, dissenters }: Vote): number => backers.length + dissenters.length;
const oneEach = (ballots: Ballot[]): Ballot[] => [...new Map(ballots.map((each) => [each.replica, each])).values()];

function groupBy(ballots: readonly Ballot[], keyOf: (ballot: Ballot) => string): Ballot[][] {
  const groups = new Map<string, Ballot[]>();
  for (const ballot of ballots) {
    const key = keyOf(ballot);
    groups.set(key, [...(groups.get(key) ?? []), ballot]);
  }
  return [...groups.values()];
}

/** A reply answers many commands. This is the first on which it differs from its rival. */
function gistOf(ballot: Ballot, rival: Ballot | undefined): string {
  const own = outcomesOf(ballot).map(describeOutcome);
  const others = rival ? outcomesOf(rival).map(describeOutcome) : [];
  return own.find((text, index) => text !== others[index]) ?? own[0] ?? 'nothing readable';
}

function outcomesOf({ reply }: Ballot): readonly Outcome[] {
  try {
    return Outcomes.decode(reply.outcomes).outcomes;
  } catch {
    return [];
  }
}
