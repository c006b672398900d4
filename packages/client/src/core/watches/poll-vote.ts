// The vote on one poll. It keeps hashes alone, so a liar's spans cost no memory, however many watches there are.
import { answerHash, equalBytes, type Poll, type Reply, toByteString } from '@strongkv/wire';
import { CLIENT_LIMITS } from '../../limits.js';
import type { EpochContext } from '../requests/inflight-request.js';

export class PollVote {
  /** The majority that answered has been asked again so often, because it did not agree. */
  repeats = 0;
  /** The latest answers of each replica that has been heard. */
  private readonly answers = new Map<number, string[]>();
  /** They are ignored from then on, so each costs one check. */
  private readonly forgers = new Set<number>();

  constructor(
    private readonly context: EpochContext,
    readonly poll: Poll,
    private readonly hash: Uint8Array,
    readonly sentAtMs: number,
  ) {}

  get hasHeardMajority(): boolean {
    return this.answers.size >= this.context.cluster.quorums.majority;
  }

  /** Whether this reply completes a majority. */
  add(replica: number, reply: Reply): boolean {
    const { cluster, checkReply } = this.context;
    if (this.forgers.has(replica) || !equalBytes(reply.requestHash, this.hash)) return false;
    const earlier = this.answers.get(replica) ?? [];
    // An answer from another epoch has no vote, but the replica has used up the poll, and must be asked again.
    this.answers.set(replica, earlier);
    if (reply.epoch !== cluster.epoch) return false;
    if (!checkReply(replica, reply)) {
      this.forgers.add(replica);
      return false;
    }
    const answer = toByteString(answerHash(reply));
    this.answers.set(replica, [answer, ...earlier].slice(0, CLIENT_LIMITS.answersPerReplica));
    return [...this.answers.values()].filter((own) => own.includes(answer)).length >= cluster.quorums.majority;
  }
}
