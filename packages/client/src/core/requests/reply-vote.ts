// The vote on one request in one mode. Signatures are checked only when they would complete a quorum.
import { answerHash, equalBytes, isSignedReply, type Reply, toByteString, type Verify } from '@strongkv/wire';
import { CLIENT_LIMITS } from '../../limits.js';
import type { ClientIdentity, Votes } from '../ports.js';

export type CheckReply = (replica: number, reply: Reply) => boolean;

/** The replies of one block share a signature, so each replica's last good one is not checked again. */
export function replyChecker({ cluster, verify }: ClientIdentity): CheckReply {
  const verifiers = cluster.members.map(() => rememberingLast(verify));
  return (replica, reply) => {
    const [member, verifier] = [cluster.members[replica], verifiers[replica]];
    return !!member && !!verifier && isSignedReply(cluster.id, reply, member.publicKey, verifier);
  };
}

/** For one public key. */
function rememberingLast(verify: Verify): Verify {
  let last: { message: Uint8Array; signature: Uint8Array } | undefined;
  return (publicKey, message, signature) => {
    if (last && equalBytes(last.message, message) && equalBytes(last.signature, signature)) return true;
    if (!verify(publicKey, message, signature)) return false;
    last = { message, signature };
    return true;
  };
}

interface ReceivedReply {
  readonly replica: number;
  readonly answer: string;
  readonly reply: Reply;
  isChecked: boolean;
}

export class ReplyVote {
  /** Oldest first. */
  private replies: ReceivedReply[] = [];
  private readonly forgers = new Set<number>();

  constructor(
    readonly quorum: number,
    private readonly check: CheckReply,
  ) {}

  /** The most replicas that say the same. */
  get lead(): number {
    return Math.max(0, ...this.replies.map(({ answer }) => this.backers(answer).length));
  }

  hasHeard(replica: number): boolean {
    return this.forgers.has(replica) || this.replies.some((received) => received.replica === replica);
  }

  /** Gives the votes if this reply completes a quorum. */
  add(replica: number, reply: Reply): Votes | undefined {
    if (this.forgers.has(replica)) return undefined;
    const answer = toByteString(answerHash(reply));
    const own = this.replies.filter((received) => received.replica === replica);
    if (own.some((received) => received.answer === answer)) return undefined;
    if (own.length >= CLIENT_LIMITS.answersPerReplica) this.replies = this.replies.filter((each) => each !== own[0]);
    this.replies.push({ replica, answer, reply, isChecked: false });

    const backers = this.backers(answer);
    if (backers.length < this.quorum || !backers.every((received) => this.isGenuine(received))) return undefined;
    return new Map(backers.map((received) => [received.replica, received.reply]));
  }

  private backers(answer: string): ReceivedReply[] {
    return this.replies.filter((received) => received.answer === answer);
  }

  /** A forger is ignored from then on, so that it costs one check and no more. */
  private isGenuine(received: ReceivedReply): boolean {
    received.isChecked ||= this.check(received.replica, received.reply);
    if (!received.isChecked) {
      this.forgers.add(received.replica);
      this.replies = this.replies.filter(({ replica }) => replica !== received.replica);
    }
    return received.isChecked;
  }
}
